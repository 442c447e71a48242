"""What the ledger holds of one event: the request, each member's part, and how it stands.

These models are a stored format: a field may be added with a default, and none renamed.
"""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from flexedge.arrays import Floats
from flexedge.fleet.dispatch.plan import Allocation, DispatchPlan, DispatchRequest
from flexedge.fleet.members.results import UNKNOWN, Delivery
from flexedge.messages.capacity import Basis, Direction
from flexedge.messages.common import Part
from flexedge.messages.event import Event
from flexedge.messages.event_rules import SHORTEST_S, EventRecord
from flexedge.messages.result import MarketBaseline, Result
from flexedge.stats.quantiles import MEDIAN

#: Who asked. `members` is for results of events that members booked by themselves.
Origin = Literal["dispatch", "openadr", "topic", "members"]
MemberState = Literal["called", "booked", "silent", "refused", "released"]
#: A silent member is still wanted, until others have taken its place.
WANTED: tuple[MemberState, ...] = ("called", "booked", "silent")
MARKET_RULES = ("mean_of_10", "high_x_of_y")


class MemberResult(Part):
    """A member's `result`. Its kW are QUANTILES, and None where they are not known."""

    end: int
    direction: Direction
    measured_kw: tuple[float, ...] | None
    promised_kw: tuple[float, ...] | None = None
    basis: Basis = "physics"
    market: dict[str, MarketBaseline] = Field(default={})
    rebound_kwh: float | None = None

    @classmethod
    def of(cls, result: Result, delivery: Delivery) -> Self:
        return cls(
            end=int(result.end.timestamp()),
            direction=result.direction,
            measured_kw=known_quantiles(delivery.measured),
            promised_kw=known_quantiles(delivery.promised),
            basis=delivery.basis,
            market={name: rule for name, rule in result.market.items() if name in MARKET_RULES},
            rebound_kwh=result.rebound.energy_kwh if result.rebound else None,
        )

    @property
    def delivered_kw(self) -> float | None:
        return self.measured_kw[MEDIAN] if self.measured_kw else None

    def delivery(self) -> Delivery:
        kw = (np.array(q) if q else UNKNOWN for q in (self.measured_kw, self.promised_kw))
        return Delivery(next(kw), next(kw), self.basis)


class Assignment(Allocation):
    """What one member should hold of an event, and what it has said of that."""

    #: Its own span: a replacement may join late, and an extension may not suit it.
    start: int
    end: int
    state: MemberState = "called"
    #: Why it refused or was released.
    reason: str | None = None
    #: Of an aggregator: the share of its offer that its own members have booked.
    held_share: float = 1.0
    #: It may still hold what it should not, so it is sent a cancellation until it says otherwise.
    cancel_pending: bool = False
    revision: int = 1
    sent_revision: int = 0
    #: When this revision was first and last sent, and how often.
    called_at: float = 0.0
    sent_at: float = 0.0
    sends: int = 0
    #: The time, by its own clock, of the last refusal of this event that has been dealt with.
    refusal_seen: float = 0.0
    result: MemberResult | None = None


class SettlementRow(Part):
    """One row of a settlement, in the order of its columns. Bounds are at the request's level."""

    event: str
    site: str
    start: str
    end: str
    setpoint_change_c: float | None = None
    committed_kw: float
    promised_min_kw: float
    promised_median_kw: float
    delivered_kw: float | None = None
    delivered_min_kw: float | None = None
    delivered_max_kw: float | None = None
    delivered_kwh: float | None = None
    market_delivered_kw: float | None = None
    rebound_kwh: float | None = None
    paid_kw: float | None = None
    #: The verdict against `committed_kw`, or why there is none.
    status: str = "no_result"
    #: The verdict against `promised_min_kw`.
    promise: Literal["kept", "broken"] | None = None
    paid_kwh: float | None = None


class Summary(Part):
    """An event's members in a few figures, so that lists and pages need not load them."""

    states: dict[MemberState, int] = Field(default={})
    #: The lower bound of what is booked, and how far that is from what was asked.
    firm_kw: float = 0.0
    shortfall_kw: float = 0.0
    held_share: float = 0.0
    results: int = 0
    awaited: int = 0
    settlement: SettlementRow | None = None


class FleetEvent(BaseModel):
    model_config = ConfigDict(defer_build=True)

    record: EventRecord
    origin: Origin
    #: The request, and what was promised for it.
    plan: DispatchPlan
    members: dict[str, Assignment] = Field(default={}, exclude=True)
    summary: Summary = Field(default_factory=Summary)
    #: Whether each member first called on these terms has answered, or has had its time.
    answered: bool = False
    cancelled_at: float | None = None
    first_result_at: float | None = None
    #: Set only on an event that an earlier release had already reported to the buyer.
    reported: bool = False
    #: Checksums of the last messages applied, since a restart can replay them from the journal.
    applied: tuple[int, ...] = ()

    @property
    def key(self) -> str:
        return self.record.id

    @property
    def event(self) -> Event:
        assert self.record.event is not None
        return self.record.event

    @property
    def request(self) -> DispatchRequest:
        return self.plan.request

    @property
    def committed_kw(self) -> float:
        bid_kw = self.event.committed_kw
        return self.plan.committed_kw if bid_kw is None else bid_kw

    @property
    def ran_until(self) -> int:
        """The end of the time that counts; the start, if it was cancelled before then."""
        start = self.event.start_s
        if not self.record.withdrawn:
            return self.event.end_s
        return start + SHORTEST_S if (self.cancelled_at or 0) >= start else start

    @property
    def last_end(self) -> int:
        """Until when a member that missed every change could be carrying it out."""
        return max(end for _, end, _ in self.record.all_terms)

    @property
    def is_loaded(self) -> bool:
        return len(self.members) >= sum(self.summary.states.values())

    @property
    def is_short(self) -> bool:
        lacking = self.summary.shortfall_kw > 0 or not self.summary.states.get("booked")
        return lacking and self.answered and not self.record.cancelled

    def wants(self, member: Assignment, now: float) -> bool:
        return member.state in WANTED and not self.record.cancelled and now < member.end

    def awaits(self, member: Assignment) -> bool:
        """Whether a result is still to come. A site keeps no record of its first minute alone."""
        has_run = not self.record.withdrawn and self.ran_until >= member.start + SHORTEST_S
        return member.result is None and member.state in WANTED and has_run

    def weight(self, member: Assignment) -> float:
        """The share of its offer that a member adds to the event's mean."""
        return member.held_share * min((member.end - member.start) / self.event.duration_s, 1.0)


def known_quantiles(table: Floats) -> tuple[float, ...] | None:
    return None if np.isnan(table[MEDIAN]) else tuple(table.tolist())


def span_key(direction: Direction, start: int, end: int) -> str:
    """Results of one direction and span share their weather, so they count as one event."""
    return f"{direction} {start} {end}"
