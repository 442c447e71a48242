"""The times and the events that the building has said no to."""

from flexedge.messages.event import Event
from flexedge.state import State

_KEPT_IDS = 100


class OptOuts:
    def __init__(self) -> None:
        self.until = 0
        #: By id, the hours of single events.
        self.events: dict[str, tuple[int, int]] = {}
        #: The ids of the events that an opt-out has cut short.
        self.interrupted: list[str] = []

    def spans(self, now: float) -> list[tuple[int, int]]:
        return [span for span in ((0, self.until), *self.events.values()) if span[1] > now]

    def covers(self, event: Event, now: float) -> bool:
        """An event that is over can still be put on record."""
        spans = self.spans(now) if event.end_s > now else []
        return any(start < event.end_s and event.start_s < end for start, end in spans)

    def add(self, event: Event, now: float) -> None:
        coming = {id_: span for id_, span in self.events.items() if span[1] > now}
        self.events = coming | {event.id: (event.start_s, event.end_s)}

    def note_interrupted(self, event: Event) -> None:
        self.interrupted = [*self.interrupted[1 - _KEPT_IDS :], event.id]

    def resume(self) -> None:
        self.until, self.events = 0, {}

    def state(self) -> State:
        return {"version": 1, **vars(self)}

    def restore(self, state: State) -> None:
        self.until, self.interrupted = state["until"], state["interrupted"]
        self.events = {id_: (start, end) for id_, (start, end) in state["events"].items()}
