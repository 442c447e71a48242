"""Decides who should hold an event: at first, after a change, and when a member drops out."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.capacity.total import Spans
from flexedge.fleet.dispatch.plan import Allocation, DispatchRequest
from flexedge.fleet.dispatch.planner import DispatchPlanner, allocation_of, meets, share_out
from flexedge.fleet.ledger.entries import WANTED, Assignment, FleetEvent, MemberState
from flexedge.fleet.ledger.ledger import Ledger
from flexedge.fleet.ledger.statuses import MemberStatuses
from flexedge.fleet.members.reports import CapacityReport
from flexedge.messages.capacity import direction_of
from flexedge.messages.event import Event
from flexedge.messages.event_rules import SHORTEST_S, next_revision
from flexedge.stats.pooling import Pool
from flexedge.timeline.grid import HOUR_S, MINUTE_S

#: Offers assume an undisturbed building, so a plan leaves this long around a member's other events.
REST_S = 2 * HOUR_S
#: A member that is called later than this after the start gets a start of its own.
_GRACE_S = 5 * MINUTE_S
_LEAST_LEFT_S = 10 * MINUTE_S


class Allocator:
    def __init__(self, ledger: Ledger, planner: DispatchPlanner, statuses: MemberStatuses) -> None:
        self._ledger, self._planner, self._statuses = ledger, planner, statuses

    def busy(self, key: str, start: int, end: int, rest_s: int) -> set[str]:
        """The members that are sold for another event then, or say that they hold one."""
        sold = self._ledger.spans(start - rest_s, but=key)
        busy = {
            site for site, spans in sold.items() if _overlaps(spans, start - rest_s, end + rest_s)
        }
        for site, status in self._statuses.latest.items():
            held = tuple(one.terms[:2] for id_, one in status.events.items() if id_ != key)
            # An aggregator can hold several events at once, and offers what they leave.
            if _overlaps(held, start, end) and not self._planner.is_aggregator(site):
                busy.add(site)
        return busy

    def assign(
        self, entry: FleetEvent, allocations: Iterable[Allocation], start: int, now: float
    ) -> None:
        for allocation in allocations:
            site = allocation.site
            before, status = entry.members.get(site), self._statuses.latest.get(site)
            member = entry.members[site] = Assignment(
                **dict(allocation),
                start=start,
                end=entry.event.end_s,
                revision=next_revision(before.revision if before else 0, now),
                refusal_seen=status.refusal_of(entry.key)[0] if status else 0.0,
            )
            self._ledger.changed(entry, member)

    def top_up(self, entry: FleetEvent, now: float) -> None:
        """Call more members while the event is short of its kW, or takes all who can serve."""
        event = entry.event
        start = event.start_s if now < event.start_s + _GRACE_S else math.ceil(now)
        is_late = start > event.start_s and event.end_s - start < _LEAST_LEFT_S
        if entry.record.cancelled or now >= event.end_s or is_late:
            return
        if entry.origin == "topic" and not any(m.state in WANTED for m in entry.members.values()):
            self._read_direction(entry, now)
        request, serving = entry.request, _in_state(entry, "called", "booked")
        base = self._summed(entry, serving)
        if request.kw and self._meets(base, request):
            return
        if not request.kw and now >= event.start_s + _GRACE_S and not entry.is_short and serving:
            return
        busy = self.busy(entry.key, start, event.end_s, 0 if entry.origin == "topic" else REST_S)
        busy.update(
            s for s, m in entry.members.items() if m.state != "released" or m.cancel_pending
        )
        busy.update(site for site, member in entry.members.items() if member.result)
        coverage = (event.end_s - start) / event.duration_s
        chosen = self._planner.choose(request, now, busy, base, coverage)
        if not chosen:
            return
        self.assign(entry, chosen, start, now)
        if request.kw:
            added = [entry.members[one.site] for one in chosen]
            share_out(entry.committed_kw - sum(m.committed_kw for m in serving), added, 1.0)
        else:
            self._promise_anew(entry)

    def release_surplus(self, entry: FleetEvent, late: Sequence[Assignment], now: float) -> None:
        """Release the silent, and those that answered `late`, where others have their places."""
        request, silent = entry.request, _in_state(entry, "silent")
        if not request.kw or entry.record.cancelled:
            return
        if late and now < entry.event.start_s:
            sums = self._summed(entry, _in_state(entry, "called", "booked"))
            for member in late:
                if self._meets(rest := sums - self._summed(entry, [member]), request):
                    sums = rest
                    self.release(entry, member, "it answered after it was replaced", now)
        if silent and self._meets(self._summed(entry, _in_state(entry, "booked")), request):
            for member in silent:
                self.release(entry, member, "it did not answer, and was replaced", now)

    def release(self, entry: FleetEvent, member: Assignment, reason: str, now: float) -> None:
        member.state, member.reason, member.committed_kw = "released", reason, 0.0
        self.call_off(entry, member, now)

    def call_off(self, entry: FleetEvent, member: Assignment, now: float) -> None:
        member.cancel_pending = True
        self._revise(entry, member, now)

    def follow_change(self, entry: FleetEvent, old: Event, now: float) -> None:
        """Bring each member's part into line with an event that was changed or cancelled."""
        event, wanted = entry.event, _in_state(entry, *WANTED)
        if entry.record.cancelled and entry.cancelled_at is None:
            entry.cancelled_at = now
            for member in wanted:
                self.call_off(entry, member, now)
        elif entry.record.cancelled or event.terms == old.terms:
            for member in wanted:  # Only the rating or the bid has changed.
                self._revise(entry, member, now)
        else:
            entry.answered = False
            entry.plan = entry.plan.model_copy(update={"request": _request_for(entry, old)})
            sold, reports = self._ledger.spans(now, but=entry.key), self._planner.reports(now)
            for member in wanted:
                spans = sold.get(member.site, ())
                if now >= old.start_s:
                    reason = _move_end(event, member, spans)
                else:
                    reason = self._move(entry, member, old, spans, reports.get(member.site))
                if reason:
                    self.release(entry, member, reason, now)
                    continue
                member.state = "called" if member.state == "booked" else member.state
                member.cancel_pending = member.end <= now
                self._revise(entry, member, now)
            if now < old.start_s and not entry.request.kw:
                self._promise_anew(entry)

    def firm_kw(self, entry: FleetEvent) -> float:
        """The lower bound of what members have confirmed."""
        sums = self._summed(entry, _in_state(entry, "booked"))
        return float(Pool(sums).firm_kw(entry.request.confidence))

    def _move(
        self,
        entry: FleetEvent,
        member: Assignment,
        old: Event,
        sold: Spans,
        report: CapacityReport | None,
    ) -> str | None:
        """For an event that is still to come. Returns why the member cannot follow, if so."""
        event, step_c = entry.event, abs(member.setpoint_change_c)
        if event.setpoint_change_c * old.setpoint_change_c < 0:
            return "the event now goes the other way"
        if _overlaps(sold, event.start_s, event.end_s):
            return "it is booked for another event then"
        new_step_c = step_c
        if event.setpoint_change_c != old.setpoint_change_c:
            new_step_c = abs(event.setpoint_change_c)
        wish = entry.request.model_copy(update={"step_c": new_step_c, "exact_step": True})
        offer = self._planner.offer_of(member.site, report, wish)
        if offer is None:
            if not _overlaps(((old.start_s, old.end_s),), event.start_s, event.end_s):
                return "it offers nothing at the new time"
            # It offers nothing for hours that this very event has booked, so its old offer stands.
            change_c = math.copysign(new_step_c, member.setpoint_change_c)
            table = np.array(member.offered_kw) * min(new_step_c / step_c, 1)
            offer = allocation_of(member.site, change_c, member.basis, table, wish.confidence)
        for name, value in offer:
            if name not in ("tag", "committed_kw"):
                setattr(member, name, value)
        member.start, member.end = event.start_s, event.end_s
        return None

    def _revise(self, entry: FleetEvent, member: Assignment, now: float) -> None:
        member.revision, member.sends = next_revision(member.revision, now), 0
        self._ledger.changed(entry, member)

    def _read_direction(self, entry: FleetEvent, now: float) -> None:
        """A signed step sheds or absorbs by the members' mode, which may only now be known."""
        mode = self._planner.mode(now)
        direction = direction_of(entry.event.sheds(mode != "heating"))
        if mode and direction != entry.request.direction:
            request = entry.request.model_copy(update={"direction": direction})
            entry.plan = entry.plan.model_copy(update={"request": request})
            self._ledger.changed(entry)

    def _promise_anew(self, entry: FleetEvent) -> None:
        """An event that takes all who can serve promises what they add up to."""
        members = [member for member in entry.members.values() if member.state != "released"]
        plan = self._planner.add_up(entry.key, entry.request, members)
        entry.plan = plan.model_copy(update={"allocations": []})
        share_out(entry.committed_kw, [member for member in members if member.state in WANTED])
        self._ledger.changed(entry, *members)

    def _summed(self, entry: FleetEvent, members: Iterable[Assignment]) -> Floats:
        parts = ((member, entry.weight(member)) for member in members)
        return self._planner.summed_terms(entry.request.direction, parts)

    @staticmethod
    def _meets(sums: Floats, request: DispatchRequest) -> bool:
        return meets(float(Pool(sums).firm_kw(request.confidence)), request.kw or 0)


def _move_end(event: Event, member: Assignment, sold: Spans) -> str | None:
    """For an event that has begun. An extension stops where the member's next event starts."""
    member.end = min([event.end_s, *(start for start, _ in sold if start >= member.end)])
    return "the event ends sooner" if member.end - member.start < SHORTEST_S else None


def _request_for(entry: FleetEvent, old: Event) -> DispatchRequest:
    event, request = entry.event, entry.request
    changes: dict[str, object] = {"start": event.start, "duration_s": event.duration_s}
    if event.setpoint_change_c != old.setpoint_change_c:
        turned = event.setpoint_change_c * old.setpoint_change_c < 0
        changes |= {
            "kw": None,
            "step_c": round(abs(event.setpoint_change_c), 2),
            "exact_step": True,
            "direction": direction_of((request.direction == "shed") != turned),
        }
    return request.model_copy(update=changes)


def _in_state(entry: FleetEvent, *states: MemberState) -> list[Assignment]:
    return [member for member in entry.members.values() if member.state in states]


def _overlaps(spans: Spans, start: float, end: float) -> bool:
    return any(first < end and start < last for first, last in spans)
