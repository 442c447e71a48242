"""The events that a site has booked, and what came of them."""

from dataclasses import replace

from flexedge.messages.event import Event
from flexedge.messages.event_rules import (
    REACH_S,
    EventRecord,
    EventRefusedError,
    Fields,
    apply_message,
    is_cancellation,
    refusal,
)
from flexedge.messages.opt_out import OptOut
from flexedge.messages.result import Promise
from flexedge.site.events.opt_outs import OptOuts
from flexedge.site.events.outcome import Outcome
from flexedge.state import State
from flexedge.timeline.history import Disturbance
from flexedge.timeline.stamps import iso

OPTED_OUT = "the building has opted out"

#: Two events in opposite directions are a pair if at most this lies between them.
PAIRED_S = 1800

_MOST_EVENTS = 3000
_MOST_WITHDRAWN = 500


class EventLog:
    def __init__(self, rebound_s: int, release_s: int = 0) -> None:
        #: From an event's end to that of its rebound, and the first part, in which zones return.
        self.rebound_s, self.release_s = rebound_s + release_s, release_s
        #: What the site had offered for each event, by id.
        self.promises: dict[str, Promise] = {}
        self.opt_outs = OptOuts()
        #: In order of their last change.
        self._records: dict[str, EventRecord] = {}
        #: Those that are not withdrawn, by start.
        self._events: dict[str, Event] = {}
        self._outcomes: dict[str, Outcome] = {}
        self._started: set[str] = set()

    def take(self, fields: Fields, now: float, retained: bool = False) -> EventRecord | None:
        """Book, change or cancel an event. Returns its record if that changed the bookings.

        Raises EventRefusedError.
        """
        name, old = fields["id"], self._events.get(fields["id"])
        # A verified event is fixed. But if it never ran here, a cancellation still withdraws it.
        is_fixed = name in self._outcomes and not is_cancellation(fields)
        started = is_fixed or (old is not None and name in self._started and old.start_s <= now)
        record = apply_message(
            self._records.get(name), fields, now, started=started, retained=retained
        )
        new = None if record.withdrawn else record.event
        if new and not new.cancelled and (old is None or old.terms != new.terms):
            if self.opt_outs.covers(new, now):
                raise refusal(name, OPTED_OUT)
            self._require_room(new, is_new=old is None)
            if not started:
                self.promises.pop(name, None)
                self._started.discard(name)
        self._records.pop(name, None)
        self._records[name] = record
        self._drop_old(now if new else 0)
        self._index()
        return record if new != old else None

    def opt_out(self, request: OptOut, now: float) -> list[Event]:
        """Returns the events that it cancels. Raises EventRefusedError."""
        opt_outs = self.opt_outs
        if request.resume:
            opt_outs.resume()
        if request.event and request.event not in opt_outs.events:
            named = [event for event in self.coming(now) if event.id == request.event]
            if not named:
                raise EventRefusedError(f"the opt-out names {request.event!r}, which is not booked")
            opt_outs.add(named[0], now)
        if request.until:
            if request.until.timestamp() <= now:
                raise EventRefusedError("the opt-out is `until` a time that is past")
            opt_outs.until = int(request.until.timestamp())
        dropped = [event for event in self.coming(now) if opt_outs.covers(event, now)]
        for event in dropped:
            self.take({"id": event.id, "cancelled": True}, now)
            if event.id in self._events:
                opt_outs.note_interrupted(event)
        return dropped

    def in_force(self, now: float) -> Event | None:
        """The event to carry out now, which from here on counts as started."""
        coming = self.coming(now)
        if not coming or coming[0].start_s > now:
            return None
        self._started.add(coming[0].id)
        return coming[0]

    def has_started(self, event: Event) -> bool:
        return event.id in self._started

    def events(self) -> list[Event]:
        """Past, running and announced, by start."""
        return list(self._events.values())

    def withdrawn(self) -> list[Event]:
        return [r.event for r in self._records.values() if r.withdrawn and r.event]

    def coming(self, now: float) -> list[Event]:
        """Running and announced, by start. A cancelled one is neither, whatever the clock says."""
        return [e for e in self.unverified() if e.end_s > now and not e.cancelled]

    def outcomes(self) -> list[Outcome]:
        """Of the verified events, by start."""
        return [self._outcomes[name] for name in self._events if name in self._outcomes]

    def unverified(self) -> list[Event]:
        return [event for name, event in self._events.items() if name not in self._outcomes]

    def lead_in(self, start: int, change_c: float) -> Event | None:
        """The pre-cooling or pre-heating of an event: one the other way, that ends as it starts."""
        for other in self._events.values():
            if 0 <= start - other.end_s <= PAIRED_S and other.setpoint_change_c * change_c < 0:
                return other
        return None

    def settled(self, event: Event) -> int:
        """When its rebound ends, or the next event takes over."""
        starts = (other.start_s for other in self._events.values() if other.start >= event.end)
        return min([event.end_s + self.rebound_s, *starts])

    def disturbances(self, step_s: int | None = None) -> list[Disturbance]:
        """With the changes in load that were measured in steps of `step_s`."""
        changes_kw = {name: o.change_kw for name, o in self._outcomes.items() if o.step_s == step_s}
        return [
            Disturbance(e.start_s, e.end_s, e.end_s + self.rebound_s, changes_kw.get(e.id))
            for e in self.events()
        ]

    def record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.event.id] = outcome

    def _require_room(self, event: Event, is_new: bool) -> None:
        if is_new and len(self._events) >= _MOST_EVENTS:
            raise refusal(event.id, f"the site already holds {_MOST_EVENTS} events; cancel some")
        for other in self._events.values():
            if other.id != event.id and other.start < event.end and event.start < other.end:
                span = f"{iso(other.start_s)} to {iso(other.end_s)}"
                raise refusal(event.id, f"it overlaps {other.id!r}, {span}")

    def _drop_old(self, now: float) -> None:
        withdrawn = [name for name, record in self._records.items() if record.withdrawn]
        past = [name for name, event in self._events.items() if now - event.end_s > REACH_S]
        for name in (*withdrawn[:-_MOST_WITHDRAWN], *past):
            self._records.pop(name, None)

    def _index(self) -> None:
        booked = [r.event for r in self._records.values() if r.event and not r.withdrawn]
        events = self._events = {e.id: e for e in sorted(booked, key=lambda event: event.start)}
        self._started &= events.keys()
        self.promises = {name: p for name, p in self.promises.items() if name in events}
        self._outcomes = {
            name: o if o.event is events[name] else replace(o, event=events[name])
            for name, o in self._outcomes.items()
            if name in events
        }

    def state(self) -> State:
        return {
            "version": 2,
            "records": [record.model_dump(mode="json") for record in self._records.values()],
            "started": sorted(self._started),
            "outcomes": [vars(o) | {"event": o.event.id} for o in self.outcomes()],
            "promises": {name: p.model_dump(mode="json") for name, p in self.promises.items()},
        }

    def restore(self, state: State) -> None:
        if state["version"] == 1:  # It took every event to start at its time.
            records = [{"id": event["id"], "event": event} for event in state["events"]]
            state = state | {"records": records, "started": [one["id"] for one in records]}
        self._records = {one["id"]: EventRecord.model_validate(one) for one in state["records"]}
        self._started, self._outcomes = set(state["started"]), {}
        self.promises = {name: Promise.model_validate(p) for name, p in state["promises"].items()}
        self._index()
        for fields in state["outcomes"]:
            self.record(Outcome(**fields | {"event": self._events[fields["event"]]}))
