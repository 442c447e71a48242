"""The events that a site has accepted, and the rules for accepting one."""

import json
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from flexedge.errors import InputError, explain
from flexedge.messages.event import Event
from flexedge.messages.result import Promise
from flexedge.site.events.outcome import Outcome
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, MINUTE_S
from flexedge.timeline.history import Disturbance
from flexedge.timeline.stamps import iso, utc

#: Events are kept this long, and may be announced this far ahead.
_REACH_S = 400 * DAY_S
_MOST_EVENTS = 3000
_MOST_BYTES = 16_384
_LEAST_CHANGE_C = 0.1


class EventRefusedError(InputError):
    """An invalid event. Nothing was changed."""


class EventLog:
    def __init__(self, rebound_s: int) -> None:
        self.rebound_s = rebound_s
        #: What the site had offered for each event, by id.
        self.promises: dict[str, Promise] = {}
        self._events: dict[str, Event] = {}
        self._outcomes: dict[str, Outcome] = {}

    def read(self, payload: bytes) -> Event | None:
        """The event that a message describes; keys that it leaves out stay as they were.

        None for a message with nothing to do: an empty one, or the cancellation of an unknown id.
        """
        if not payload:
            return None
        fields = _fields(payload)
        known = self._events.get(fields["id"])
        if known is None and fields.get("cancelled") is True:
            return None
        try:
            return Event.model_validate((known.model_dump() if known else {}) | fields)
        except ValidationError as error:
            raise EventRefusedError(f"{fields['id'][:128]!r}: {explain(error)}") from None

    def add(self, event: Event, now: float) -> bool:
        """Accept, change or cancel an event; true if anything changed."""
        known = self._events.get(event.id)
        if known and known.cancelled:  # It was cut short, and stays so; it can still be scored.
            event = event.model_copy(update={"end": known.end, "cancelled": True})
        elif event.cancelled:
            return self._cancel(known, now) if known else False
        if event == known:
            return False
        if cause := self._fault(event, known, now):
            raise EventRefusedError(f"{event.id!r}: {cause}")
        if known and not known.same_call(event) and known.start_s > now:
            self.promises.pop(event.id, None)
        self._put(event)
        for old in [e.id for e in self._events.values() if now - e.end_s > _REACH_S]:
            self._forget(old)
        return True

    def events(self) -> list[Event]:
        """Past, running and announced, by start."""
        return list(self._events.values())

    def outcomes(self) -> list[Outcome]:
        """Of the verified events, by start."""
        return [self._outcomes[name] for name in self._events if name in self._outcomes]

    def unverified(self) -> list[Event]:
        return [event for name, event in self._events.items() if name not in self._outcomes]

    def disturbances(self) -> list[Disturbance]:
        return [Disturbance(e.start_s, e.end_s, e.end_s + self.rebound_s) for e in self.events()]

    def record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.event.id] = outcome

    def _fault(self, event: Event, known: Event | None, now: float) -> str | None:
        if known and known.same_call(event):
            return None
        if not MINUTE_S <= event.duration_s <= DAY_S:
            return "it must end between a minute and a day after its start"
        if abs(event.setpoint_change_c) < _LEAST_CHANGE_C:
            return f"setpoint_change_c must move the set point by at least {_LEAST_CHANGE_C} °C"
        if abs(event.start_s - now) > _REACH_S:
            return f"it starts more than {_REACH_S // DAY_S} days from now; check the year"
        if known and known.end_s <= now:
            return (
                "it is over, so only its feedback, load_ratio, committed_kw and notice can change"
            )
        if known and known.start_s < now:
            fixed = (event.start, event.setpoint_change_c) == (known.start, known.setpoint_change_c)
            if not fixed or event.end_s < int(now):
                return (
                    "it has begun, so it can only be cancelled, or given another end still to come"
                )
        if not known and len(self._events) >= _MOST_EVENTS:
            return f"the site already holds {_MOST_EVENTS} events; cancel some"
        for other in self._events.values():
            if other.id != event.id and other.start < event.end and event.start < other.end:
                return f"it overlaps {other.id!r}, {iso(other.start_s)} to {iso(other.end_s)}"
        return None

    def _cancel(self, event: Event, now: float) -> bool:
        if event.end_s <= now:
            raise EventRefusedError(f"{event.id!r}: it is over, and cannot be cancelled")
        if now - event.start_s < MINUTE_S:
            self._forget(event.id)
        else:  # The part that has already run stays on record.
            self._put(event.model_copy(update={"end": utc(int(now)), "cancelled": True}))
        return True

    def _put(self, event: Event) -> None:
        events = self._events | {event.id: event}
        self._events = dict(sorted(events.items(), key=lambda item: item[1].start))
        if outcome := self._outcomes.get(event.id):
            self.record(replace(outcome, event=event))

    def _forget(self, name: str) -> None:
        for table in (self._events, self._outcomes, self.promises):
            table.pop(name, None)

    def state(self) -> State:
        return {
            "version": 1,
            "events": [event.model_dump(mode="json") for event in self.events()],
            "outcomes": [vars(o) | {"event": o.event.id} for o in self.outcomes()],
            "promises": {name: p.model_dump(mode="json") for name, p in self.promises.items()},
        }

    def restore(self, state: State) -> None:
        self._events = {fields["id"]: Event.model_validate(fields) for fields in state["events"]}
        self._outcomes = {
            fields["event"]: Outcome(**fields | {"event": self._events[fields["event"]]})
            for fields in state["outcomes"]
        }
        self.promises = {name: Promise.model_validate(p) for name, p in state["promises"].items()}


def _fields(payload: bytes) -> dict[str, Any]:
    if len(payload) > _MOST_BYTES:
        raise EventRefusedError(f"the message is longer than {_MOST_BYTES} bytes")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        raise EventRefusedError("the message is not JSON") from None
    name = fields.get("id") if isinstance(fields, dict) else None
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise EventRefusedError("the message must be a JSON object with an id")
    return {**fields, "id": str(name)}
