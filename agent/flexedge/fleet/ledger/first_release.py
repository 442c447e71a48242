"""Takes over the events that release 0.1.0 kept in `dispatched/` and in two stored parts."""

import numpy as np
from pydantic import Field

from flexedge.fleet.dispatch.plan import Allocation, DispatchPlan, DispatchRequest
from flexedge.fleet.dispatch.planner import DispatchPlanner, allocation_of
from flexedge.fleet.ledger.entries import (
    Assignment,
    FleetEvent,
    MemberResult,
    SettlementRow,
    Summary,
    known_quantiles,
    span_key,
)
from flexedge.fleet.ledger.ledger import Ledger
from flexedge.fleet.ledger.results import members_event
from flexedge.fleet.members.reports import quantile_table
from flexedge.fleet.members.results import delivery_of
from flexedge.messages.capacity import Basis
from flexedge.messages.common import Part, level_key
from flexedge.messages.event import Event, Notice
from flexedge.messages.event_rules import EventRecord
from flexedge.messages.profile import Potential
from flexedge.messages.result import Promise, Result
from flexedge.state import State
from flexedge.stats.pooling import Pool
from flexedge.stats.quantiles import MEDIAN, QUANTILES, interval
from flexedge.timeline.stamps import iso, utc


class _Bounds(Part):
    min_kw: float
    median_kw: float
    max_kw: float
    committed_kw: float

    def quantiles(self, level: float) -> tuple[float, ...]:
        key = level_key(level)
        table, _ = quantile_table([self.median_kw], {key: [self.min_kw]}, {key: [self.max_kw]})
        return tuple(table[0].tolist())


class _SentCall(_Bounds):
    site: str
    setpoint_change_c: float
    tag: Potential | None
    basis: Basis


class _SentPlan(_Bounds):
    id: str
    need: DispatchRequest
    notice: Notice
    met: bool
    calls: list[_SentCall] = Field(min_length=1)
    bid_kw: float
    learned: bool


class SentDispatch(Part):
    """One file of `dispatched/`."""

    plan: _SentPlan
    cancelled: bool = False
    results: dict[str, Result] = Field(default={})


def take_over_dispatch(ledger: Ledger, sent: SentDispatch, written: float, now: float) -> None:
    """`written` is when the file last changed, which is all that dates a cancellation."""
    old, request = sent.plan, sent.plan.need
    change_c = max((call.setpoint_change_c for call in old.calls), key=abs)
    event = Event(
        id=old.id,
        start=request.start,
        end=utc(request.end_s),
        setpoint_change_c=change_c,
        notice=old.notice,
    )
    record = EventRecord(id=old.id, event=event)
    if sent.cancelled and (sent.results or request.start_s <= min(written, now)):
        ends = [result.end for result in sent.results.values() if result.start == event.start]
        cut = event.model_copy(update={"end": max(ends, default=event.end), "cancelled": True})
        record = EventRecord(id=old.id, event=cut, earlier_terms=(event.terms,))
    elif sent.cancelled:
        record = EventRecord(id=old.id, event=event, withdrawn=True)
    plan = DispatchPlan(
        **old.model_dump(exclude={"need", "notice", "calls"}),
        request=request,
        basis=old.calls[0].basis,
        offered_kw=old.quantiles(request.confidence),
    )
    entry = FleetEvent(record=record, origin="dispatch", plan=plan)
    entry.cancelled_at = min(written, now) if sent.cancelled else None
    for call in old.calls:
        allocation = Allocation(**dict(call), offered_kw=call.quantiles(request.confidence))
        member = _assign(entry, allocation, event, now)
        if (result := sent.results.get(call.site)) and result.start == event.start:
            member.result = MemberResult.of(result, delivery_of(result))
            entry.first_result_at = min(written, now)
    _add(ledger, entry)


def take_over_relayed(ledger: Ledger, state: State, planner: DispatchPlanner, now: float) -> None:
    """It kept only the total of the members' offers, so each is given an equal part."""
    for call in state["calls"]:
        event = Event.model_validate(call["event"])
        promise = Promise.model_validate(call["promised"]) if call["promised"] else None
        table = np.zeros(len(QUANTILES))
        if promise:
            bounds = (
                {k: [kw] for k, kw in side.items()} for side in (promise.min_kw, promise.max_kw)
            )
            table = quantile_table([promise.median_kw], *bounds)[0][0] / len(call["changes"])
        basis = promise.basis if promise else "physics"
        allocations = [
            allocation_of(site, change_c, basis, table, 0.9)
            for site, change_c in call["changes"].items()
        ]
        request = DispatchRequest(
            step_c=abs(event.setpoint_change_c),
            exact_step=True,
            start=event.start,
            duration_s=max(event.duration_s, 1),
            direction=call["direction"],
        )
        plan = planner.add_up(event.id, request, allocations).model_copy(update={"allocations": []})
        entry = FleetEvent(record=EventRecord(id=event.id, event=event), origin="topic", plan=plan)
        entry.reported = call["closes"] is None
        for allocation in allocations:
            member = _assign(entry, allocation, event, now)
            if (measured := call["measured"].get(allocation.site)) is not None:
                kw = known_quantiles(np.array(measured))
                member.result = MemberResult(
                    end=event.end_s, direction=request.direction, measured_kw=kw
                )
                entry.first_result_at = now
        _add(ledger, entry)


def take_over_track_record(ledger: Ledger, state: State, planner: DispatchPlanner) -> None:
    """Past totals, with no members' rows. One that a called event covers is that event's."""
    called = {
        span_key(e.request.direction, e.event.start_s, e.event.end_s): e for e in ledger.called()
    }
    for total in state["tallies"]:
        span = total["direction"], total["start"], total["end"]
        entry = called.get(span_key(*span))
        if entry and not entry.reported:
            continue
        if entry is None:
            entry = members_event(total["id"], *span, planner)
            table = Pool(total["promised"]).quantiles()
            figures = {"median_kw": table[MEDIAN], "min_kw": interval(table, 0.9)[0]}
            figures = {name: round(float(kw), 3) for name, kw in figures.items()}
            entry.plan = entry.plan.model_copy(
                update={"offered_kw": tuple(table.tolist()), **figures}
            )
        row = SettlementRow(
            event=entry.event.id,
            site="",
            start=iso(total["start"]),
            end=iso(total["end"]),
            committed_kw=entry.committed_kw,
            promised_min_kw=entry.plan.min_kw,
            promised_median_kw=entry.plan.median_kw,
            delivered_kw=round(total["delivered_kw"], 3),
            status="met" if total["delivered_kw"] >= entry.committed_kw else "short",
        )
        count = total["members"]
        entry.members = {}
        entry.summary = Summary(states={"booked": count}, results=count, settlement=row)
        ledger.add(entry)


def _assign(entry: FleetEvent, allocation: Allocation, event: Event, now: float) -> Assignment:
    """Nobody checked that it was booked. So it is called again, unless its `status` shows it."""
    member = entry.members[allocation.site] = Assignment(
        **dict(allocation), start=event.start_s, end=event.end_s, sent_revision=1
    )
    if event.end_s <= now:
        member.state = "booked"
    return member


def _add(ledger: Ledger, entry: FleetEvent) -> None:
    if entry.key not in ledger.events:
        ledger.add(entry)
