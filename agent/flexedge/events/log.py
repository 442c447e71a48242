"""The events that a site has accepted."""

from flexedge.errors import InputError
from flexedge.events.outcome import Outcome
from flexedge.messages.event import Event
from flexedge.state import State
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import Disturbance

_KEEP_S = 400 * DAY_S


class EventRefusedError(InputError):
    """An event that cannot be right. Nothing was changed."""


class EventLog:
    def __init__(self, rebound_s: int) -> None:
        self.rebound_s = rebound_s
        self._events: dict[str, Event] = {}
        self._outcomes: dict[str, Outcome] = {}

    def add(self, event: Event, now: float) -> None:
        if event.cancelled:
            self._events.pop(event.id, None)
            return
        if not 0 < event.duration_s <= DAY_S:
            raise EventRefusedError("it must end after its start, within a day")
        self._events = {i: e for i, e in self._events.items() if now - e.end_s < _KEEP_S}
        self._events[event.id] = event

    def events(self) -> list[Event]:
        """Past, running and announced, by start."""
        return sorted(self._events.values(), key=lambda event: event.start)

    def outcomes(self) -> list[Outcome]:
        """Of the verified events, by start."""
        return [self._outcomes[event.id] for event in self.events() if event.id in self._outcomes]

    def disturbances(self) -> list[Disturbance]:
        return [Disturbance(e.start_s, e.end_s, e.end_s + self.rebound_s) for e in self.events()]

    def due(self, now: int) -> list[Event]:
        """The events whose rebound is over, and that are not verified yet."""
        over = (e for e in self.events() if e.end_s + self.rebound_s <= now)
        return [event for event in over if event.id not in self._outcomes]

    def record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.event.id] = outcome

    def state(self) -> State:
        return {
            "version": 1,
            "events": [event.model_dump(mode="json") for event in self.events()],
            "outcomes": [vars(o) | {"event": o.event.id} for o in self.outcomes()],
        }

    def restore(self, state: State) -> None:
        self._events = {fields["id"]: Event.model_validate(fields) for fields in state["events"]}
        self._outcomes = {
            fields["event"]: Outcome(**fields | {"event": self._events[fields["event"]]})
            for fields in state["outcomes"]
        }
