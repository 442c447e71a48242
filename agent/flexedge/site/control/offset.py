"""The set-point offset now in force, for the building's own controls to act on."""

from collections.abc import Callable

import numpy as np

from flexedge.config import SiteConfig
from flexedge.messages.event import Control, Event
from flexedge.messages.topics import Outgoing
from flexedge.site.events.log import EventLog
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.state import State
from flexedge.timeline.stamps import utc

#: A broker drops a retained offset this long after its event, in case the agent has died.
_EXPIRY_S = 60


class OffsetController:
    def __init__(
        self, config: SiteConfig, events: EventLog, normal_setpoint_c: Callable[[Event, int], float]
    ) -> None:
        """`normal_setpoint_c` gives what the set point would be at a time without an event."""
        self._config = config
        self._events = events
        self._normal_setpoint_c = normal_setpoint_c
        self._last: tuple[float, Event | None] | None = None
        self._valid_until = 0.0
        #: The topic on which an event's offset is retained, which the settings may no longer name.
        self._active_topic: str | None = None

    def reconsider(self) -> None:
        """Call when the events have changed."""
        self._valid_until = 0.0

    def advance(self, now: float) -> list[Outgoing]:
        """A message at the start, and whenever the offset changes. Cheap to call often."""
        if now < self._valid_until:
            return []
        config, event, offset_c = self._config, self._events.in_force(now), 0.0
        if event and config.events.control_topic:
            setpoint_c = np.array(self._normal_setpoint_c(event, int(now)))
            allowed_c = allowed_offset_c(event.setpoint_change_c, setpoint_c, config.site.comfort_c)
            offset_c = round(float(allowed_c), 2)
        edges = [t for e in self._events.coming(now)[:1] for t in (e.start_s, e.end_s) if t > now]
        self._valid_until = min([config.grid.floor(now) + config.grid.step_s, *edges])
        return self._set(offset_c, event, now)

    def stand_down(self, now: float) -> list[Outgoing]:
        """Back to normal, until the next `advance`."""
        self._valid_until = 0.0
        return self._set(0.0, None, now)

    def _set(self, offset_c: float, event: Event | None, now: float) -> list[Outgoing]:
        if (offset_c, event) == self._last:
            return []
        topic, messages = self._config.events.control_topic, []
        if self._active_topic and self._active_topic != topic:
            messages.append(self._message(self._active_topic, 0.0, None, now))
        if topic:
            messages.append(self._message(topic, offset_c, event, now))
        self._last, self._active_topic = (offset_c, event), topic if event else None
        return messages

    def _message(self, topic: str, offset_c: float, event: Event | None, now: float) -> Outgoing:
        control = Control(
            site=self._config.id,
            issued=utc(int(now)),
            offset_c=offset_c,
            end=event.end if event else None,
            event=event.id if event else None,
        )
        expires = event.end_s + _EXPIRY_S if event else None
        return Outgoing(topic, control, route="local", expires=expires)

    def state(self) -> State:
        return {"version": 1, "active_topic": self._active_topic}

    def restore(self, state: State) -> None:
        self._active_topic = state["active_topic"]
