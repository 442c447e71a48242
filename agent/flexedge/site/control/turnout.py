"""How many zones took part in each event."""

from typing import Any

from flexedge.messages.event import Event
from flexedge.messages.result import Turnout
from flexedge.state import State

_KEPT_EVENTS = 100


class TurnoutLog:
    def __init__(self) -> None:
        #: By event id: its start, and the seconds for which each zone called stood moved.
        self._events: dict[str, dict[str, Any]] = {}

    def open(self, id_: str, start: int) -> None:
        if self._events.get(id_, {}).get("start") != start:
            self._events.pop(id_, None)
            self._events[id_] = {"start": start, "moved_s": {}}
            self._events = dict(list(self._events.items())[-_KEPT_EVENTS:])

    def add(self, id_: str, zone: str, seconds: float) -> None:
        if id_ in self._events:
            moved_s = self._events[id_]["moved_s"]
            moved_s[zone] = moved_s.get(zone, 0.0) + seconds

    def close(self, event: Event) -> Turnout | None:
        """None if the event did not run through the zones."""
        tally = self._events.pop(event.id, None)
        if tally is None or tally["start"] != event.start_s:
            return None
        moved_s = list(tally["moved_s"].values())
        share = sum(moved_s) / event.duration_s / max(len(moved_s), 1)
        return Turnout(
            called=len(moved_s),
            took_part=sum(seconds > 0 for seconds in moved_s),
            share=round(min(share, 1.0), 3),
        )

    def state(self) -> State:
        return self._events

    def restore(self, state: State) -> None:
        self._events = state
