"""A site's MQTT side: routes incoming messages, closes steps, and reports its status."""

import logging
from collections import deque
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from flexedge import __version__
from flexedge.config import SiteConfig
from flexedge.errors import explain
from flexedge.messages.event import Event
from flexedge.messages.guidance import Guidance
from flexedge.messages.status import LISTED, Booking, Refusal, Status
from flexedge.messages.topics import Incoming, Outgoing, topic_of
from flexedge.signals import Step
from flexedge.site.baseline.model import Model
from flexedge.site.events.log import EventRefusedError
from flexedge.site.site import Site
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.state import Stateful
from flexedge.timeline.stamps import iso, utc

log = logging.getLogger(__name__)

# However many events arrive, they trigger at most one status a second.
_STATUS_GAP_S = 1


class Agent:
    """Implements `runtime.core.Core` for one building."""

    def __init__(self, config: SiteConfig, model: Model) -> None:
        self.id = config.site.id
        self.grid = config.grid
        self.config = config
        self.site = Site(config, model)
        self.telemetry = Telemetry(config, self.site.weather)
        self._event_topic = topic_of(self.id, "event")
        aggregator = config.site.aggregator
        self._guidance_topic = topic_of(aggregator, "guidance") if aggregator else None
        self._refusals: deque[Refusal] = deque(maxlen=LISTED)
        self._events_heard = self._events_refused = 0
        self._step = 0
        self._status_due = float("inf")
        self._unsaved: list[Step] = []

    def local_topics(self) -> list[str]:
        return [*self.telemetry.topics(), self._event_topic]

    def uplink_topics(self) -> list[str]:
        return [topic for topic in (self._event_topic, self._guidance_topic) if topic]

    def receive(self, message: Incoming) -> None:
        if message.topic == self._event_topic:
            self.take_event(message.payload, message.arrival)
            self._status_due = min(self._status_due, message.arrival + _STATUS_GAP_S)
        elif message.topic == self._guidance_topic:
            self._take_guidance(message.payload)
        else:
            self.telemetry.take(message)

    def take_event(self, given: Event | bytes, now: float) -> None:
        """A refused event is logged and listed in `status`, with its reason."""
        self._events_heard += 1
        try:
            event = self.site.events.read(given) if isinstance(given, bytes) else given
            if event and self.site.add_event(event, now) and isinstance(given, bytes):
                news = "cancelled" if event.cancelled else "accepted"
                log.info("%s the event %r at %s", news, event.id, iso(event.start_s))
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
        for step in self.telemetry.close(now):
            self.site.history.put(step)
            self._unsaved.append(step)
        messages = self.site.controller.advance(now)
        if self.grid.floor(now) > self._step:
            self._step = self.grid.floor(now)
            messages += self.site.advance(int(now), publish)
            self._status_due = now
        if publish and now >= self._status_due:
            self._status_due = float("inf")
            messages.append(self.status(now))
        return messages if publish else []

    def status(self, now: float, online: bool = True, flags: Sequence[str] = ()) -> Outgoing:
        coming = [event for event in self.site.events.unverified() if event.end_s > now]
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
            **dict(self.telemetry.health(now)),
            **dict(self.site.forecaster.health()),
        )
        return Outgoing(topic_of(self.id, "status"), status)

    def parts(self) -> dict[str, Stateful]:
        return {**self.telemetry.parts(), **self.site.parts()}

    def resume(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.site.history.put(step)
        self.site.restored()
        self._step = 0

    def drain_steps(self) -> list[Step]:
        steps, self._unsaved = self._unsaved, []
        return steps
