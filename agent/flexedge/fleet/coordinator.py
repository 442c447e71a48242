"""Runs the ledger: takes requests, members' statuses and results, and returns what to send.

The aggregator has one, and so has each `dispatch` command. Several can work on one stored ledger,
each inside its own transactions.
"""

import logging
import math
import zlib
from collections import Counter, deque

import numpy as np
from pydantic import ValidationError

from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.total import Spans
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest, notice_for
from flexedge.fleet.dispatch.planner import DispatchPlanner, meets
from flexedge.fleet.ledger.allocation import REST_S, Allocator
from flexedge.fleet.ledger.entries import FleetEvent, Origin, Summary
from flexedge.fleet.ledger.ledger import Ledger
from flexedge.fleet.ledger.reconciler import Reconciler
from flexedge.fleet.ledger.results import GATHER_S, ResultFiler
from flexedge.fleet.ledger.settlement import fleet_result, fleet_row
from flexedge.fleet.ledger.statuses import MemberStatuses
from flexedge.fleet.members.registry import MemberRegistry
from flexedge.fleet.members.reports import RejectedMessageError
from flexedge.messages.capacity import direction_of
from flexedge.messages.event import Event
from flexedge.messages.event_rules import (
    EventRecord,
    EventRefusedError,
    Fields,
    apply_message,
    read_fields,
    refusal,
)
from flexedge.messages.status import LISTED, Booking, Refusal
from flexedge.messages.topics import Incoming, Outgoing, kind_of, topic_of
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, WEEK_S
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

_MOST_OPEN = 100
_MOST_KW = 1e12
#: A pass looks at every member of every open event, so a large fleet gets fewer passes.
_MEMBERS_PER_S = 10_000
_KEPT_CHECKSUMS = 20


class EventCoordinator:
    def __init__(self, fleet: FleetSettings, registry: MemberRegistry) -> None:
        self.ledger = Ledger()
        self.planner = DispatchPlanner(registry, fleet)
        #: Members whose own events must not count, since they reach us through another member too.
        self.counted_elsewhere: set[str] = set()
        self.events_heard = self.events_refused = 0
        self.refusals: deque[Refusal] = deque(maxlen=LISTED)
        self._fleet, self._registry = fleet, registry
        self._statuses = MemberStatuses()
        self._allocator = Allocator(self.ledger, self.planner, self._statuses)
        self._reconciler = Reconciler(
            self.ledger, self._allocator, self.planner, self._statuses, fleet.confirm_s
        )
        self._filer = ResultFiler(self.ledger, self.planner)
        #: Events and results that wait for the next transaction.
        self._inbox: list[Incoming] = []
        #: The ends of the events whose total has gone to the buyer. It is saved with that message.
        self._reported: dict[str, int] = {}
        self._last_pass = self._next_pass = self._resumed = -math.inf

    @property
    def version(self) -> tuple[int, int]:
        """Changes whenever the ledger, or what members say they hold, has."""
        return self.ledger.version, self._statuses.version

    def receive(self, message: Incoming) -> None:
        """Take note of the fleet's `event`, or of a member's `status` or `result`."""
        if kind_of(message.topic) != "status":
            self._inbox.append(message)
        elif sender := self._registry.sender(message.topic):
            site = sender[0]
            if site not in self._registry.members:
                self._statuses.forget(site)
            elif f"{site}/status" not in self._registry.faults:
                self._statuses.take(site, message)

    def offers_changed(self) -> None:
        self._reconciler.offers_changed()

    def busy(self, id_: str, request: DispatchRequest) -> set[str]:
        return self._allocator.busy(id_, request.start_s, request.end_s, REST_S)

    def submit(self, plan: DispatchPlan, origin: Origin, now: float) -> FleetEvent:
        """Enter a plan. Its id must be new, or that of an event that was withdrawn."""
        request, old = plan.request, self.ledger.events.get(plan.id)
        event = Event(
            id=plan.id,
            start=request.start,
            end=utc(request.end_s),
            setpoint_change_c=max((one.setpoint_change_c for one in plan.allocations), key=abs),
            notice=notice_for(request.start_s - now),
        )
        earlier = old.record.all_terms if old else ()
        record = EventRecord(id=plan.id, event=event, earlier_terms=earlier)
        entry = self._open(record, origin, plan.model_copy(update={"allocations": []}), now)
        self._allocator.assign(entry, plan.allocations, request.start_s, now)
        return entry

    def change(self, fields: Fields, now: float, retained: bool = False) -> None:
        """Apply a message on `event`, by the rules that sites go by. Raises EventRefusedError."""
        id_, entry = fields["id"], self.ledger.events.get(fields["id"])
        if entry and (entry.origin == "members" or not entry.is_loaded):
            raise refusal(id_, "that id belongs to an event that is closed")
        known = entry.record if entry else self.ledger.cancellations.get(id_)
        started = entry is not None and entry.event.start_s <= now
        record = apply_message(known, fields, now, started=started, retained=retained)
        if record == known:
            return
        if record.event is None:
            self.ledger.note_cancellation(record)
        elif entry is None or (entry.record.withdrawn and not record.withdrawn):
            self._open_for_buyer(record, record.event, now)
        else:
            old, entry.record = entry.record, record
            self.ledger.changed(entry)
            if old.event and (old.event, old.withdrawn) != (record.event, record.withdrawn):
                self._allocator.follow_change(entry, old.event, now)

    def advance(self, now: float, all_in: bool = False) -> list[Outgoing]:
        """The messages for members. With `all_in`, it does not wait for more to come in."""
        if self._last_pass <= now < self._next_pass and not all_in:
            return []
        if now - self._last_pass > DAY_S:
            self._resumed = now
        self.take_in()
        messages = self._reconciler.advance(now)
        self.summarise()
        open_members = sum(
            len(e.members) for e in self.ledger.events.values() if e.last_end > now - DAY_S
        )
        self._last_pass, self._next_pass = now, now + open_members // 1000 * 1000 / _MEMBERS_PER_S
        return messages

    def take_in(self) -> None:
        """Enter the events and results that have come."""
        inbox, self._inbox = self._inbox, []
        for message in inbox:
            self._apply(message)

    def has_advanced(self, now: float) -> bool:
        """Whether the last `advance` made a pass, and did not just wait for more."""
        return self._last_pass == now

    def summarise(self) -> None:
        """Bring the summaries of the changed events up to date."""
        for key in self.ledger.touched:
            if (entry := self.ledger.events.get(key)) and entry.is_loaded:
                self._summarise(entry)
        self.ledger.touched.clear()

    def results(self, now: float, noise_correlation: float) -> list[Outgoing]:
        """The total of each buyer's event whose members have all reported, or never will."""
        self._reported = {key: end for key, end in self._reported.items() if end > now - WEEK_S}
        due = [entry for entry in self.ledger.called() if self._is_result_due(entry, now)]
        self._reported |= {entry.key: entry.event.end_s for entry in due}
        results = (fleet_result(entry, self._fleet.id, noise_correlation, now) for entry in due)
        return [Outgoing(topic_of(self._fleet.id, "result"), result, False) for result in results]

    def open_events(self, now: float) -> list[FleetEvent]:
        """Those that are still to come, or running, by start."""
        entries = (
            e for e in self.ledger.called() if now < e.event.end_s and not e.record.cancelled
        )
        return sorted(entries, key=lambda entry: entry.event.start_s)

    def bookings(self, now: float) -> list[Booking]:
        """For `status`. Like a site, a fleet lists an event only once it really holds it."""
        return [
            Booking(**dict(entry.event), held_share=entry.summary.held_share)
            for entry in self.open_events(now)
            if entry.answered and entry.summary.states.get("booked")
        ]

    def booked_spans(self, now: float) -> dict[str, Spans]:
        """When each member is sold: by the ledger, or by itself for an event still to come."""
        spans = self.ledger.spans(now)
        for site, status in self._statuses.latest.items():
            own = (held.terms[:2] for held in status.events.values())
            coming = tuple(span for span in own if span[0] > status.issued and span[1] > now)
            if coming and not self.planner.is_aggregator(site):
                spans[site] = tuple(sorted({*spans.get(site, ()), *coming}))
        return spans

    def _apply(self, message: Incoming) -> None:
        now = message.arrival
        site, kind = self._registry.sender(message.topic) or (self._fleet.id, "event")
        try:
            if kind == "event":
                self._take_event(message)
            else:
                own_events = site in self._registry.members and site not in self.counted_elsewhere
                self._filer.take(site, message, self._registry.limit_kw(site), own_events)
        except (RejectedMessageError, ValidationError) as error:
            fault = error if isinstance(error, RejectedMessageError) else None
            fault = fault or RejectedMessageError("absurd", "its times or figures cannot be right")
            self._registry.set_aside(site, kind, fault, now)

    def _take_event(self, message: Incoming) -> None:
        self.events_heard += 1
        checksum = zlib.crc32(message.payload + repr(message.arrival).encode())
        try:
            if not message.payload:  # It only clears a retained one.
                return
            fields = read_fields(message.payload)
            if (entry := self.ledger.events.get(fields["id"])) and checksum in entry.applied:
                return
            self.change(fields, message.arrival, message.retained)
        except EventRefusedError as error:
            self.events_refused += 1
            self.refusals.append(Refusal(time=utc(int(message.arrival)), reason=str(error)))
            raise RejectedMessageError("refused", str(error)) from None
        if entry := self.ledger.events.get(fields["id"]):
            entry.applied = (*entry.applied[1 - _KEPT_CHECKSUMS :], checksum)
            self.ledger.save(entry)

    def _open_for_buyer(self, record: EventRecord, event: Event, now: float) -> None:
        """It is entered even if nobody can serve it yet: offers may be on their way."""
        if event.end_s <= now:
            raise refusal(event.id, "it is over")
        if len(self.open_events(now)) >= _MOST_OPEN:
            raise refusal(event.id, f"{_MOST_OPEN} events are open already")
        request = DispatchRequest(
            step_c=round(abs(event.setpoint_change_c), 2),
            exact_step=True,
            start=event.start,
            duration_s=event.duration_s,
            direction=direction_of(event.sheds(cooling=True)),
        )
        self._open(record, "topic", self.planner.add_up(event.id, request, []), now)
        log.info("took the event %r for the fleet", event.id)

    def _open(
        self, record: EventRecord, origin: Origin, plan: DispatchPlan, now: float
    ) -> FleetEvent:
        entry = FleetEvent(record=record, origin=origin, plan=plan)
        if old := self.ledger.events.get(record.id):
            # The members of its first life may not all have heard of the cancellation.
            entry.members, entry.applied = old.members, old.applied
            for member in entry.members.values():
                member.state, member.reason = "released", "the event was cancelled"
                member.committed_kw, member.result = 0.0, None
        self.ledger.add(entry)
        return entry

    def _summarise(self, entry: FleetEvent) -> None:
        members = list(entry.members.values())
        if entry.origin == "members":
            plan = self.planner.add_up(entry.key, entry.request, members)
            entry.plan = plan.model_copy(update={"allocations": []})
        states = Counter(member.state for member in members)
        firm_kw = self._allocator.firm_kw(entry)
        booked_kw = sum(entry.weight(m) * m.median_kw for m in members if m.state == "booked")
        offered_kw = sum(m.median_kw for m in members if m.state != "released")
        if asked_kw := entry.request.kw:
            shortfall_kw = 0.0 if meets(firm_kw, asked_kw) else min(asked_kw - firm_kw, _MOST_KW)
        else:
            shortfall_kw = max(offered_kw, entry.event.committed_kw or 0) - booked_kw
        results = sum(member.result is not None for member in members)
        entry.answered |= not states["called"]
        entry.summary = Summary(
            states=dict(states),
            firm_kw=round(firm_kw, 3),
            shortfall_kw=max(math.ceil(round(1000 * shortfall_kw, 3)) / 1000, 0.0),
            held_share=round(float(np.clip(booked_kw / offered_kw, 0, 1)), 4)
            if offered_kw > 0
            else 1,
            results=results,
            awaited=sum(map(entry.awaits, members)),
            settlement=fleet_row(entry, self._fleet) if results else None,
        )
        self.ledger.save(entry)

    def _is_result_due(self, entry: FleetEvent, now: float) -> bool:
        if entry.origin != "topic" or entry.reported or entry.key in self._reported:
            return False
        end = entry.event.end_s
        if entry.record.withdrawn or not entry.members or end <= now - WEEK_S:
            return False
        if entry.summary.results and not entry.summary.awaited:
            return True
        # After a gap, results get their time to come in, and a clock that has leapt can come back.
        since = max(min(entry.first_result_at or math.inf, end + DAY_S), self._resumed)
        return now >= since + GATHER_S

    def state(self) -> State:
        inbox = [(m.topic, m.payload.decode("latin-1"), m.arrival, m.retained) for m in self._inbox]
        return {"version": 1, "inbox": inbox, "reported": self._reported}

    def restore(self, state: State) -> None:
        self._reported = state["reported"]
        self._inbox = [
            Incoming(topic, text.encode("latin-1"), arrival, retained)
            for topic, text, arrival, retained in state["inbox"]
        ]
