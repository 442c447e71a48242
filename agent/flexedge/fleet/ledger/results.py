"""Files each member's result under its event, once."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from flexedge.errors import printable
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.dispatch.planner import DispatchPlanner, allocation_of
from flexedge.fleet.ledger.entries import Assignment, FleetEvent, MemberResult, span_key
from flexedge.fleet.ledger.ledger import RESULTS_OPEN_S, Ledger
from flexedge.fleet.members.reports import RejectedMessageError
from flexedge.fleet.members.results import Delivery, read_result, require_within
from flexedge.messages.capacity import Direction
from flexedge.messages.event import Event
from flexedge.messages.event_rules import EventRecord
from flexedge.messages.result import Result
from flexedge.messages.topics import Incoming
from flexedge.timeline.grid import HOUR_S, WEEK_S
from flexedge.timeline.stamps import utc

#: Members differ in how long they watch the rebound, so an event's results are gathered this long.
GATHER_S = 2 * HOUR_S
#: How many events of its own one member may report within `RESULTS_OPEN_S`.
_MOST_OWN_EVENTS = 24


class ResultFiler:
    def __init__(self, ledger: Ledger, planner: DispatchPlanner) -> None:
        self._ledger, self._planner = ledger, planner
        self._own_events: dict[str, list[float]] = {}

    def take(self, site: str, message: Incoming, limit_kw: float, own_events: bool) -> None:
        """With `own_events`, a result that no called event asked for goes on record too.

        Raises RejectedMessageError.
        """
        now = message.arrival
        result, delivery = read_result(site, message.payload, now)
        entry = self._ledger.events.get(result.id)
        member = entry.members.get(site) if entry and entry.origin != "members" else None
        if member and member.start != result.start.timestamp():
            member = None  # The id has served for another event.
        # A command has not always heard a member's offers, but the ledger knows its size.
        require_within(result, delivery, max(limit_kw, 10 * member.max_kw if member else 0))
        if entry and member:
            self._file(entry, member, MemberResult.of(result, delivery), now)
        elif own_events and result.end.timestamp() > now - WEEK_S:
            self._take_own(site, result, MemberResult.of(result, delivery), now)

    def _file(
        self, entry: FleetEvent, member: Assignment, result: MemberResult, now: float
    ) -> None:
        # The first result stands, unless it has no figure and a later one does.
        known = member.result
        is_news = known is None or (known.measured_kw is None and result.measured_kw is not None)
        if is_news and entry.ran_until > member.start:
            member.result, entry.first_result_at = result, entry.first_result_at or now
            self._ledger.changed(entry, member)

    def _take_own(self, site: str, said: Result, result: MemberResult, now: float) -> None:
        """Only a result with both a promise and a measurement counts, so that the two compare."""
        if result.measured_kw is None or result.promised_kw is None:
            return
        start = int(said.start.timestamp())
        entry = self._ledger.events.get(span_key(result.direction, start, result.end))
        if entry is None:
            lately = [
                time for time in self._own_events.get(site, ()) if time > now - RESULTS_OPEN_S
            ]
            if len(lately) >= _MOST_OWN_EVENTS:
                raise RejectedMessageError("absurd", "it reports more events than a building has")
            self._own_events[site] = [*lately, now]
            entry = members_event(said.id, result.direction, start, result.end, self._planner)
            self._ledger.add(entry)
        if entry.origin == "members" and entry.is_loaded and site not in entry.members:
            table, level = np.array(result.promised_kw), entry.request.confidence
            allocation = allocation_of(site, said.setpoint_change_c, result.basis, table, level)
            member = Assignment(**dict(allocation), start=start, end=result.end, state="booked")
            entry.members[site] = member
            self._file(entry, member, result, now)


def members_event(
    id_: str, direction: Direction, start: int, end: int, planner: DispatchPlanner
) -> FleetEvent:
    """An entry for an event that members booked by themselves, such as a weekly test."""
    key = span_key(direction, start, end)
    name = printable(id_)[:128] or key
    event = Event(id=name, start=utc(start), end=utc(end), setpoint_change_c=0)
    request = DispatchRequest(start=event.start, duration_s=end - start, direction=direction)
    plan = planner.add_up(key, request, [])
    return FleetEvent(record=EventRecord(id=key, event=event), origin="members", plan=plan)


def gathered(ledger: Ledger, now: float) -> Iterator[tuple[str, list[FleetEvent]]]:
    """By `span_key`, the last week's events whose results have had their time to come in."""
    alike: dict[str, list[FleetEvent]] = defaultdict(list)
    for entry in ledger.events.values():
        if entry.first_result_at and entry.event.end_s >= now - WEEK_S:
            key = span_key(entry.request.direction, entry.event.start_s, entry.ran_until)
            alike[key].append(entry)
    for key, entries in alike.items():
        if now >= min(entry.first_result_at or now for entry in entries) + GATHER_S:
            yield key, entries


def deliveries(entries: list[FleetEvent]) -> dict[str, Delivery]:
    """By member, the results that went the way that was asked."""
    return {
        site: member.result.delivery()
        for entry in entries
        for site, member in entry.members.items()
        if member.result and member.result.direction == entry.request.direction
    }
