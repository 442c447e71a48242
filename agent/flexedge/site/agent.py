"""A site's MQTT side: routes incoming messages, closes steps, and reports its status."""

import contextlib
import logging
import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence

from pydantic import ValidationError

from flexedge import __version__
from flexedge.config import SiteConfig
from flexedge.errors import explain
from flexedge.messages.capacity import Capacity
from flexedge.messages.event import Event
from flexedge.messages.event_rules import (
    EventRefusedError,
    Fields,
    is_cancellation,
    read_fields,
    refusal,
)
from flexedge.messages.guidance import Guidance
from flexedge.messages.opt_out import read_opt_out
from flexedge.messages.status import LISTED, Booking, Refusal, Status
from flexedge.messages.topics import Incoming, Outgoing, topic_of
from flexedge.messages.weather import WEATHER_TOPIC
from flexedge.signals import Step
from flexedge.site.baseline.model import Model
from flexedge.site.control.reports import ZoneNews, zone_reports
from flexedge.site.events.log import OPTED_OUT
from flexedge.site.site import Site
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather_service import WeatherService
from flexedge.state import Stateful
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import iso, utc

log = logging.getLogger(__name__)

# However many events arrive, they trigger at most one status a second.
_STATUS_GAP_S = 1


class Agent:
    """Implements `runtime.core.Core` for one building."""

    ledger = None

    def __init__(self, config: SiteConfig, model: Model) -> None:
        self.id = config.site.id
        self.grid = config.grid
        self.config = config
        self.site = Site(config, model)
        self.history_s = self.site.history.span_s
        self.telemetry = Telemetry(config, self.site.weather, on_zone=self.site.zones.hear)
        self.weather_service = config.weather and WeatherService(config.weather, self.site.weather)
        self._event_topic = topic_of(self.id, "event")
        self._opt_out_topic = topic_of(self.id, "opt_out")
        aggregator = config.site.aggregator
        self._guidance_topic = topic_of(aggregator, "guidance") if aggregator else None
        self._refusals: deque[Refusal] = deque(maxlen=LISTED)
        self._events_heard = self._events_refused = 0
        self._step = 0
        self._status_due = math.inf
        self._last_status = -math.inf
        self._offers_are_stale = False
        self._zone_news = ZoneNews(self.site.zones)
        self._unsaved: list[Step] = []

    def local_topics(self) -> list[str]:
        return [*self.telemetry.topics(), self._event_topic, self._opt_out_topic]

    def uplink_topics(self) -> list[str]:
        return [topic for topic in (self._event_topic, self._guidance_topic) if topic]

    def receive(self, message: Incoming) -> None:
        if message.topic == self._event_topic:
            self._take_event_message(message)
        elif message.topic == self._opt_out_topic:
            self._take_opt_out(message)
        elif message.topic == self._guidance_topic:
            self._take_guidance(message.payload)
        elif message.topic == WEATHER_TOPIC and self.weather_service:
            self.weather_service.take(message)
        else:
            self.telemetry.take(message)

    def receive_untimed(self, message: Incoming) -> None:
        if message.topic == self._event_topic:
            with contextlib.suppress(EventRefusedError):
                if is_cancellation(read_fields(message.payload)):
                    self._take_event_message(message)
        else:
            self.telemetry.take_untimed(message)

    def take_event(self, event: Event, now: float) -> None:
        """From a list of events, as in a replay. It sends no message out of turn."""
        with self._noting_refusal(now):
            self.site.take_event(dict(event), now)

    def _take_event_message(self, message: Incoming) -> None:
        now = message.arrival
        self._want_status(now, _STATUS_GAP_S)
        with self._noting_refusal(now):
            # An empty message only clears a retained one.
            if message.payload:
                self._book(read_fields(message.payload), now, message.retained)

    def _take_opt_out(self, message: Incoming) -> None:
        now = message.arrival
        self._want_status(now, _STATUS_GAP_S)
        with self._noting_refusal(now):
            request = read_opt_out(message.payload, now) if message.payload else None
            # A broker hands a retained one over again and again, and an old yes must not end a no.
            if request is None or (request.resume and message.retained):
                return
            log.info("the building opts %s", "in" if request.resume else "out")
            self._offers_are_stale = True
            # A refusal is what tells an aggregator of any release to call another member.
            for event in self.site.opt_out(request, now):
                reason = str(refusal(event.id, OPTED_OUT))
                self._refusals.append(Refusal(time=utc(int(now)), reason=reason))

    def _want_status(self, now: float, gap_s: float) -> None:
        self._status_due = min(self._status_due, self._last_status + gap_s, now + gap_s)

    def _book(self, fields: Fields, now: float, retained: bool) -> None:
        record = self.site.take_event(fields, now, retained)
        if record and record.event:
            news = "cancelled" if record.cancelled else "accepted"
            log.info("%s the event %r at %s", news, record.id, iso(record.event.start_s))
            horizon = now + self.config.forecast.horizon_h * HOUR_S
            spans = (terms[:2] for terms in record.all_terms)
            self._offers_are_stale |= any(start < horizon and end > now for start, end in spans)

    @contextlib.contextmanager
    def _noting_refusal(self, now: float) -> Iterator[None]:
        """A refused event is logged and listed in `status`, with its reason."""
        self._events_heard += 1
        try:
            yield
        except EventRefusedError as error:
            if not self._refusals or self._refusals[-1].reason != str(error):
                log.warning("refused an event: %s", error)
            self._events_refused += 1
            self._refusals.append(Refusal(time=utc(int(now)), reason=str(error)))

    def _take_guidance(self, payload: bytes) -> None:
        try:
            self.site.follow(Guidance.model_validate_json(payload) if payload else None)
        except ValidationError as error:
            log.warning("refused the guidance on %s: %s", self._guidance_topic, explain(error))

    def advance(self, now: float, publish: bool = True) -> list[Outgoing]:
        self.telemetry.mode = self.site.mode
        self._keep(closed := self.telemetry.close(now))
        if self.weather_service:
            self._keep(self.weather_service.missing_steps(self.site.history, now, bool(closed)))
        messages = self.site.controller.advance(now)
        if self.grid.floor(now) > self._step:
            self._step = self.grid.floor(now)
            self.site.zones.forget_silent(now)
            messages += self.site.advance(int(now), publish)
            self._status_due = now
        if publish and now >= self._status_due:
            if self._offers_are_stale and not any(
                isinstance(m.payload, Capacity) for m in messages
            ):
                messages += self.site.renew_offers(int(now))
            self._offers_are_stale = False
            self._status_due, self._last_status = math.inf, now
            messages.append(self.status(now))
        return messages if publish else []

    def _keep(self, steps: list[Step]) -> None:
        for step in steps:
            self.site.history.put(step)
            self._unsaved.append(step)

    def control(self, now: float, faults: Collection[str] = ()) -> list[Outgoing]:
        site = self.site
        messages = [*site.controller.advance(now), *site.zones.advance(now, site.mode, faults)]
        states_changed, offers_changed = self._zone_news.look(site.mode, now)
        self._offers_are_stale |= offers_changed
        if states_changed or offers_changed:
            self._want_status(now, _STATUS_GAP_S)
        return messages

    def stand_down(self, now: float, faults: Collection[str] = ()) -> list[Outgoing]:
        messages = [*self.site.controller.stand_down(now), *self.site.zones.stand_down(now, faults)]
        if self._status_due < math.inf:
            self._status_due = math.inf
            messages.append(self.status(now))
        return messages

    def status(self, now: float, online: bool = True, flags: Sequence[str] = ()) -> Outgoing:
        coming = self.site.events.coming(now)
        zones = zone_reports(self.site.zones, self.site.mode, now)
        until = self.site.events.opt_outs.until
        zone_flags = {
            "zone_stuck": any(zone.state == "stuck" for zone in zones),
            "dry_run": self.config.events.dry_run,
        }
        flags = [*flags, *(flag for flag, is_up in zone_flags.items() if is_up)]
        status = Status(
            site=self.id,
            issued=utc(int(now)),
            online=online,
            version=__version__,
            flags=sorted({*flags, *self.telemetry.flags(now), *self.site.flags(int(now))}),
            events=[Booking.model_validate(dict(event)) for event in coming[:LISTED]],
            events_heard=self._events_heard,
            refusals=self._events_refused,
            refused_events=list(self._refusals),
            zones=zones,
            suspect_meters={one.signal: one.cause for one in self.site.meters.present},
            opted_out_until=utc(until) if until > now else None,
            **vars(self.telemetry.health(now)),
            **vars(self.site.forecaster.health()),
        )
        return Outgoing(topic_of(self.id, "status"), status)

    def parts(self) -> dict[str, Stateful]:
        service = {"weather_service": self.weather_service} if self.weather_service else {}
        return {**self.telemetry.parts(), **service, **self.site.parts()}

    def resume(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.site.history.put(step)
        self.site.restored()
        self._step = 0

    def drain_steps(self) -> list[Step]:
        steps, self._unsaved = self._unsaved, []
        return steps
