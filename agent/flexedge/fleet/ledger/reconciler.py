"""Compares what each member should hold with what its `status` shows, and sends the difference.

A lost message, a repeat and a restart on either side all look the same here, so none needs code of
its own. It asks nothing of a member that the first release did not do.
"""

import logging
import math

from flexedge.fleet.dispatch.planner import DispatchPlanner
from flexedge.fleet.ledger.allocation import Allocator
from flexedge.fleet.ledger.entries import WANTED, Assignment, FleetEvent
from flexedge.fleet.ledger.ledger import Ledger
from flexedge.fleet.ledger.statuses import MemberStatus, MemberStatuses
from flexedge.fleet.members.reports import CLOCK_SKEW_S
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.timeline.grid import WEEK_S
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 5, 600
#: A member whose new status still differs is sent the message again this many times sooner.
_PROMPTED = 8
_LEAST_GAP_S = 2
_TOP_UP_EVERY_S = 60
#: An aggregator needs time to replace a silent member of its own before it answers.
_TIER_PATIENCE = 3
_WRONG_CLOCK = "its clock is wrong"


class Reconciler:
    def __init__(
        self,
        ledger: Ledger,
        allocator: Allocator,
        planner: DispatchPlanner,
        statuses: MemberStatuses,
        confirm_s: float,
    ) -> None:
        self._ledger, self._allocator, self._planner = ledger, allocator, planner
        self._statuses, self._confirm_s = statuses, confirm_s
        self._listening_since = self._last_pass = self._topped_up = -math.inf

    def offers_changed(self) -> None:
        """A member has come or gone, so an event that is short may now be served."""
        self._topped_up = -math.inf

    def advance(self, now: float) -> list[Outgoing]:
        # A member is not silent for a time in which nobody here was listening.
        if not 0 <= now - self._last_pass <= self._confirm_s:
            self._listening_since = now
        self._last_pass = now
        is_time = not 0 <= now - self._topped_up < _TOP_UP_EVERY_S
        self._topped_up = now if is_time else self._topped_up
        news, messages = self._statuses.take_news(), []
        for entry in self._ledger.called():
            is_live = now < entry.last_end + CLOCK_SKEW_S
            if is_live:
                late = self._hear_all(entry, news, now)
                self._time_out(entry, now)
                if is_time or entry.key in self._ledger.touched:
                    self._allocator.release_surplus(entry, late, now)
                    self._allocator.top_up(entry, now)
            if is_live or entry.key in self._ledger.touched:
                due = [m for m in entry.members.values() if self._is_due(entry, m, news, now)]
                messages += [self._send(entry, member, now) for member in due]
        return messages

    def _hear_all(self, entry: FleetEvent, news: set[str], now: float) -> list[Assignment]:
        """Returns the members that have confirmed after they were taken for silent."""
        late = []
        for site in sorted(news & entry.members.keys()):
            member, status = entry.members[site], self._statuses.latest[site]
            before = dict(vars(member))
            if entry.wants(member, now):
                self._hear_wanted(entry, member, status, now)
            else:
                self._hear_unwanted(entry, member, status, now)
            member.refusal_seen = max(member.refusal_seen, status.refusal_of(entry.key)[0])
            if vars(member) != before:
                self._ledger.changed(entry, member)
            if (before["state"], member.state) == ("silent", "booked"):
                late.append(member)
        return late

    def _hear_wanted(
        self, entry: FleetEvent, member: Assignment, status: MemberStatus, now: float
    ) -> None:
        held = status.events.get(entry.key)
        refused_at, cause = status.refusal_of(entry.key)
        terms = member.start, member.end, member.setpoint_change_c
        if not status.can_act:
            member.reason = _WRONG_CLOCK
            if member.state == "booked":
                member.state, member.sends = "called", 0
        elif held and held.terms == terms:
            member.state, member.held_share = "booked", held.share
            member.reason = None if member.reason == _WRONG_CLOCK else member.reason
        elif refused_at > member.refusal_seen and member.sent_revision:
            member.reason = cause
            log.warning("%s refused the event %r: %r", member.site, entry.key, cause)
            if held and held.terms[::2] == terms[::2] and terms[0] < held.terms[1] < terms[1]:
                # It cannot stay longer, but it serves until the end that it holds.
                member.state, member.end = "booked", held.terms[1]
            else:
                member.state, member.committed_kw = "refused", 0.0
                if held:
                    self._allocator.call_off(entry, member, now)
        elif member.state == "booked":
            may_be_unlisted = held is None and member.start > status.listed_until
            is_ending = status.issued >= member.end and now >= member.end - CLOCK_SKEW_S
            if not (may_be_unlisted or is_ending):
                member.state, member.sends = "called", 0

    def _hear_unwanted(
        self, entry: FleetEvent, member: Assignment, status: MemberStatus, now: float
    ) -> None:
        held = status.events.get(entry.key)
        if held is None:
            if member.sent_revision == member.revision and member.start <= status.listed_until:
                member.cancel_pending = False
        # A member whose clock is a little slow lists an event just after its end; that is no fault.
        elif not member.cancel_pending and (
            entry.record.cancelled or member.state not in WANTED or held.terms[1] > member.end
        ):
            self._allocator.call_off(entry, member, now)

    def _time_out(self, entry: FleetEvent, now: float) -> None:
        for member in entry.members.values():
            if member.state != "called" or not member.sends or not entry.wants(member, now):
                continue
            since = max(member.called_at if member.called_at <= now else 0, self._listening_since)
            patience = _TIER_PATIENCE if self._planner.is_aggregator(member.site) else 1
            if now - since >= patience * self._confirm_s:
                member.state = "silent"
                self._ledger.changed(entry, member)

    def _is_due(self, entry: FleetEvent, member: Assignment, news: set[str], now: float) -> bool:
        if member.sent_revision != member.revision:
            return True
        if member.cancel_pending:
            if now >= entry.last_end:
                return False
        elif member.state == "booked" or not entry.wants(member, now):
            return False
        if not member.sends or now < member.sent_at:
            return True
        # Its broker keeps the last message for it, and its return brings a status.
        if member.site in self._statuses.offline:
            return False
        gap_s = min(_FIRST_RETRY_S * 2 ** min(member.sends - 1, 10), _LONGEST_RETRY_S)
        if member.site in news:
            gap_s = max(gap_s / _PROMPTED, _LEAST_GAP_S)
        return bool(now - member.sent_at >= gap_s)

    def _send(self, entry: FleetEvent, member: Assignment, now: float) -> Outgoing:
        member.called_at = member.called_at if member.sends else now
        member.sent_revision, member.sent_at = member.revision, now
        member.sends += 1
        self._ledger.save(entry, member)
        is_off = member.cancel_pending or entry.record.cancelled or member.state not in WANTED
        event = entry.event.model_copy(
            update={
                "start": utc(member.start),
                "end": utc(member.end),
                "setpoint_change_c": member.setpoint_change_c,
                # A buyer's bid and load ratio are the whole fleet's, so members do not get them.
                "committed_kw": None if entry.origin == "topic" else member.committed_kw,
                "load_ratio": None,
                "cancelled": is_off,
                "revision": member.revision,
            }
        )
        # A call that arrives after its end would book an event that never ran.
        expires = member.end if entry.wants(member, now) else entry.last_end + WEEK_S
        return Outgoing(topic_of(member.site, "event"), event, False, "local", expires)
