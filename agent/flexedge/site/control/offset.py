"""The set-point offset now in force, for the building's own controls to act on."""

from collections.abc import Callable

import numpy as np

from flexedge.config import SiteConfig
from flexedge.messages.event import Control, Event
from flexedge.messages.topics import Outgoing
from flexedge.site.events.log import EventLog
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.timeline.stamps import utc


class OffsetController:
    def __init__(
        self, config: SiteConfig, events: EventLog, normal_setpoint_c: Callable[[Event, int], float]
    ) -> None:
        """`normal_setpoint_c` gives what the set point would be at a time without an event."""
        self._config = config
        self._events = events
        self._normal_setpoint_c = normal_setpoint_c
        self._last: tuple[float, Event | None] | None = None
        self._sure_until = 0.0

    def reconsider(self) -> None:
        """Call when the events have changed."""
        self._sure_until = 0.0

    def advance(self, now: float) -> list[Outgoing]:
        """A message at the start, and whenever the offset changes. Cheap to call often."""
        config, topic = self._config, self._config.events.control_topic
        if topic is None or now < self._sure_until:
            return []
        coming = [event for event in self._events.unverified() if event.end_s > now]
        event = coming[0] if coming and coming[0].start_s <= now else None
        edges = [edge for e in coming[:1] for edge in (e.start_s, e.end_s) if edge > now]
        self._sure_until = min([config.grid.floor(now) + config.grid.step_s, *edges])
        offset_c = 0.0
        if event:
            setpoint_c = np.array(self._normal_setpoint_c(event, int(now)))
            allowed_c = allowed_offset_c(event.setpoint_change_c, setpoint_c, config.site.comfort_c)
            offset_c = round(float(allowed_c), 2)
        if (offset_c, event) == self._last:
            return []
        self._last = offset_c, event
        control = Control(
            site=config.site.id,
            issued=utc(int(now)),
            offset_c=offset_c,
            end=event.end if event else None,
            event=event.id if event else None,
        )
        return [Outgoing(topic, control, route="local")]
