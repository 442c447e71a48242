"""A site as MQTT sees it: sorts incoming messages, closes steps, and reports its status."""

import logging
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from flexedge import __version__
from flexedge.baseline.model import Model
from flexedge.config import SiteConfig
from flexedge.config.table import explain
from flexedge.events.log import EventRefusedError
from flexedge.inputs.intake import Intake
from flexedge.messages.event import Event
from flexedge.messages.guidance import Guidance
from flexedge.messages.status import Status
from flexedge.messages.topics import Incoming, Outgoing, topic_of
from flexedge.signals import Step
from flexedge.site import Site
from flexedge.state import Stateful
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)


class Agent:
    """The `Core` of one building."""

    def __init__(self, config: SiteConfig, model: Model | None = None) -> None:
        self.id = config.site.id
        self.config = config
        self.site = Site(config, model or Model(config.forecast.model))
        self.intake = Intake(config, self.site.weather)
        self._grid = config.grid
        self._event_topic = topic_of(self.id, "event")
        aggregator = config.site.aggregator
        self._guidance_topic = topic_of(aggregator, "guidance") if aggregator else None
        self._step = 0
        self._unsaved: list[Step] = []

    def local_topics(self) -> list[str]:
        return [*self.intake.topics(), self._event_topic]

    def uplink_topics(self) -> list[str]:
        return [topic for topic in (self._event_topic, self._guidance_topic) if topic]

    def receive(self, message: Incoming) -> None:
        try:
            if message.topic == self._event_topic:
                self.site.add_event(Event.model_validate_json(message.payload), message.arrival)
            elif message.topic == self._guidance_topic:
                self.site.guidance = Guidance.model_validate_json(message.payload)
            else:
                self.intake.take(message)
        except ValidationError as error:
            log.warning("refused a message on %s: %s", message.topic, explain(error))
        except EventRefusedError as error:
            log.warning("refused an event: %s", error)

    def advance(self, now: float, publish: bool = True) -> list[Outgoing]:
        for step in self.intake.close(now):
            self.site.history.put(step)
            self._unsaved.append(step)
        if self._grid.floor(now) <= self._step:
            return []
        self._step = self._grid.floor(now)
        messages = self.site.advance(int(now), publish)
        return [*messages, self.status(now)] if publish else []

    def status(self, now: float, online: bool = True, flags: Sequence[str] = ()) -> Outgoing:
        status = Status(
            site=self.id,
            issued=utc(int(now)),
            online=online,
            version=__version__,
            flags=sorted({*flags, *self.intake.flags(now), *self.site.flags(int(now))}),
            **dict(self.intake.health(now)),
            **dict(self.site.forecaster.health()),
        )
        return Outgoing(topic_of(self.id, "status"), status)

    def parts(self) -> dict[str, Stateful]:
        return {"intake": self.intake, **self.site.parts()}

    def resume(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.site.history.put(step)
        self.site.restored()

    def drain_steps(self) -> list[Step]:
        steps, self._unsaved = self._unsaved, []
        return steps
