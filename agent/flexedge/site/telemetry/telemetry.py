"""Messages in, time-weighted steps out."""

import math
from collections import defaultdict
from dataclasses import dataclass

from flexedge.config import SiteConfig
from flexedge.config.inputs import InputSettings
from flexedge.messages.status import InputHealth
from flexedge.messages.topics import Incoming, covers
from flexedge.signals import SETPOINT_SIGNALS, SIGNALS, Step
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.channel import Channel
from flexedge.site.telemetry.feed import Feed, ReadingListener, Skipped
from flexedge.site.telemetry.forecast_feed import ForecastFeed
from flexedge.site.telemetry.health import flags_of, health_of
from flexedge.site.telemetry.pages import PAGES, ReadingsPage
from flexedge.site.telemetry.skips import SkipError
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.site.telemetry.zone_feed import ZoneFeed, ZoneListener
from flexedge.state import State, Stateful

_CACHED_ROUTES = 10_000
# A backlog of late readings corrects its steps in batches, not once for each message.
_MEND_EVERY_S = 1.0
_MESSAGE_S = 1 / limits.MESSAGES_PER_S
_BURST_S = limits.BURST_MESSAGES * _MESSAGE_S


@dataclass(slots=True)
class _Route:
    feeds: list[Feed]
    #: When the topic's messages so far would have come at the highest rate allowed.
    due: float = -math.inf


class Telemetry:
    """Store all of `parts()`: its own `state()` leaves out the readings."""

    def __init__(
        self,
        config: SiteConfig,
        weather: WeatherForecast,
        listener: ReadingListener | None = None,
        on_zone: ZoneListener | None = None,
    ) -> None:
        """`weather` is where inputs that carry a weather forecast put it."""
        #: Which of the zones' set points is the site's `setpoint_c`.
        self.mode = config.assumed_mode
        self._setpoint_kinds = config.setpoint_kinds
        self._grid = config.grid
        self._listener = listener
        has_zones = any(settings.signal in SETPOINT_SIGNALS for settings in config.input)

        def feed_for(settings: InputSettings) -> Feed:
            if settings.forecast:
                return ForecastFeed(settings, config.zone, listener, weather)
            if settings.signal not in SIGNALS or (has_zones and settings.signal == "indoor_temp_c"):
                return ZoneFeed(settings, config, listener, on_zone)
            return Feed(settings, config.zone, listener)

        self._feeds = [feed_for(settings) for settings in config.input]
        measuring = [feed for feed in self._feeds if not feed.settings.forecast]
        self._channels = [
            Channel(signal, feeds, self._grid)
            for signal in (*SIGNALS, *SETPOINT_SIGNALS)
            if (feeds := [feed for feed in measuring if feed.settings.signal == signal])
        ]
        self._pages = {
            f"readings-{slot:02}": ReadingsPage(measuring, slot) for slot in range(PAGES)
        }
        self._routes: dict[str, _Route] = {}
        self._closed_until = 0
        self._mended_at = 0.0

    def topics(self) -> list[str]:
        """The filters to subscribe to."""
        return sorted({topic for feed in self._feeds for topic in feed.decoder.filters()})

    def take(self, message: Incoming) -> None:
        """Never raises: what cannot be read is counted."""
        route = self._routes.get(message.topic) or self._route(message.topic)
        arrival, due = message.arrival, route.due
        if not self._closed_until:
            self._closed_until = self._grid.floor(arrival)
        if arrival < due <= arrival + 1:
            self._refuse(message, route, SkipError("too_fast", "the topic is flooded"))
            return
        # A `due` far ahead means that the clock was set back.
        route.due = (
            due if arrival - _BURST_S < due <= arrival else arrival - _BURST_S
        ) + _MESSAGE_S
        if len(message.payload) > limits.PAYLOAD_BYTES:
            large = f"the payload is over {limits.PAYLOAD_BYTES >> 20} MiB"
            self._refuse(message, route, SkipError("too_large", large))
            return
        for feed in route.feeds:
            feed.take(message, self._closed_until)
        if self._listener and not route.feeds:
            self._listener(Skipped(message.topic, None, "no_input", "no input has this topic"))

    def take_untimed(self, message: Incoming) -> None:
        """While the clock is wrong. `take` gets the message later."""
        for feed in (self._routes.get(message.topic) or self._route(message.topic)).feeds:
            if isinstance(feed, ZoneFeed) and len(message.payload) <= limits.PAYLOAD_BYTES:
                feed.take_untimed(message)

    def close(self, now: float) -> list[Step]:
        """The steps that ended by `now` and are new or revised, oldest first. Cheap to call often.

        A step holds only its new or changed signals, and NaN for a value that is retracted.
        """
        if now < self._closed_until + self._grid.step_s and (
            0 <= now - self._mended_at < _MEND_EVERY_S
            or not any(feed.touched for feed in self._feeds)
        ):
            return []
        return self.flush(now)

    def flush(self, now: float) -> list[Step]:
        """As `close`, without waiting for more of a backlog."""
        closed_until = self._closed_until or self._grid.floor(now)
        end = max(self._grid.floor(now), closed_until)
        steps: dict[int, dict[str, float]] = defaultdict(dict)
        if end > closed_until:
            for feed in self._feeds:
                feed.tidy(now, closed_until)
        for channel in self._channels:
            is_in_use = self.mode in self._setpoint_kinds and channel.signal.startswith(self.mode)
            signal = "setpoint_c" if is_in_use else channel.signal
            for start, value in channel.news(closed_until, end):
                if signal in SIGNALS:
                    steps[start][signal] = value
            if end > closed_until:
                channel.forget(end)
        self._closed_until, self._mended_at = end, now
        return [Step(start, steps[start]) for start in sorted(steps)]

    def health(self, now: float) -> InputHealth:
        return health_of(self._feeds, now)

    def flags(self, now: float) -> list[str]:
        """Warning flags for `status`."""
        return flags_of(self._feeds, now)

    def _route(self, topic: str) -> _Route:
        if len(self._routes) >= _CACHED_ROUTES:
            self._routes.clear()
        feeds = [
            feed
            for feed in self._feeds
            if any(covers(wanted, topic) for wanted in feed.decoder.filters())
        ]
        route = self._routes[topic] = _Route(feeds)
        return route

    def _refuse(self, message: Incoming, route: _Route, skip: SkipError) -> None:
        for feed in route.feeds:
            feed.skip(message, skip)

    def parts(self) -> dict[str, Stateful]:
        """The stateful parts by stored name. A step changes only this one and one page."""
        return {"intake": self, **self._pages}

    def state(self) -> State:
        feeds = {feed.key: feed.state(self._closed_until) for feed in self._feeds}
        return {
            "version": 1,
            "closed_until": self._closed_until,
            "mended_at": self._mended_at,
            "feeds": feeds,
            "said": {channel.signal: list(channel.said.items()) for channel in self._channels},
        }

    def restore(self, state: State) -> None:
        """An input whose settings have changed starts afresh."""
        self._closed_until = self._grid.floor(state["closed_until"])
        self._mended_at = state["mended_at"]
        for feed in self._feeds:
            if saved := state["feeds"].get(feed.key):
                feed.restore(saved)
        for channel in self._channels:
            if all(feed.key in state["feeds"] for feed in channel.feeds):
                channel.said = dict(state["said"].get(channel.signal, ()))
