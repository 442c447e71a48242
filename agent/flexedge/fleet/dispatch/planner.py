"""Chooses the members that serve a request, from their current offers."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, get_args

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import best_bid
from flexedge.fleet.capacity.total import offer_terms, setpoint_sign, usual_mode
from flexedge.fleet.dispatch.plan import Allocation, DispatchPlan, DispatchRequest
from flexedge.fleet.dispatch.selection import Selector
from flexedge.fleet.members.registry import POTENTIALS, MemberRegistry
from flexedge.fleet.members.regrid import starts_on
from flexedge.fleet.members.reports import CapacityReport, OfferTable
from flexedge.messages.capacity import Basis, Direction, Mode, Product
from flexedge.messages.fleet import Record
from flexedge.messages.profile import Potential
from flexedge.stats.durations import table_for
from flexedge.stats.pooling import NO_TERMS, Pool
from flexedge.stats.quantiles import MEDIAN, interval

# A building's discomfort is multiplied by this for each level that its CLCRP tag (its regulation
# potential in that hour) is below `highest`.
_TAG_PENALTY = 1.25


class _Option(NamedTuple):
    setpoint_change_c: float
    basis: Basis
    table: Floats
    discomfort: float


class DispatchPlanner:
    def __init__(self, registry: MemberRegistry, fleet: FleetSettings) -> None:
        #: How past events turned out, which says how offers add up.
        self.records: Sequence[Record] = []
        #: Members whose offers the aggregator has rejected, for a command that cannot tell itself.
        self.rejected: set[str] = set()
        self._registry = registry
        self._fleet = fleet

    def plan(
        self, id_: str, request: DispatchRequest, now: float, busy: Collection[str] = ()
    ) -> DispatchPlan:
        plan = self.add_up(id_, request, self.choose(request, now, busy))
        share_out(plan.committed_kw, plan.allocations)
        return plan

    def choose(
        self,
        request: DispatchRequest,
        now: float,
        busy: Collection[str] = (),
        base: Floats | None = None,
        coverage: float = 1.0,
    ) -> list[Allocation]:
        """The members with the least discomfort: the sum over buildings of the squared step.

        `base` is the `summed_terms` of those that serve already. `coverage` is the share of the
        event for which the new ones would.
        """
        options = {
            site: offered
            for site, report in self.reports(now).items()
            if site not in busy and (offered := self._options(site, report, request))
        }
        if not options:
            return []
        shape = len(options), max(map(len, options.values())) + 1
        terms, costs = np.zeros((*shape, NO_TERMS.shape[1])), np.full(shape, np.inf)
        costs[:, 0] = 0
        for row, offered in enumerate(options.values()):
            for column, option in enumerate(offered, 1):
                table = coverage * option.table
                terms[row, column] = offer_terms(
                    table, request.direction, option.basis, self.records
                )
                costs[row, column] = option.discomfort
        selector = Selector(terms, costs, request.confidence, base)
        if request.kw:
            choice = selector.cheapest(request.kw)
        else:
            choice = np.ones(len(options), int) if request.exact_step else selector.largest_steps()
        return [
            self._allocation(site, options[site][at - 1], request)
            for site, at in zip(options, choice, strict=True)
            if at
        ]

    def offer_of(
        self, site: str, report: CapacityReport | None, request: DispatchRequest
    ) -> Allocation | None:
        """One member's offer for a request with an exact step."""
        options = self._options(site, report, request) if report else []
        return self._allocation(site, options[0], request) if options else None

    def add_up(
        self, id_: str, request: DispatchRequest, allocations: Sequence[Allocation]
    ) -> DispatchPlan:
        sums = self.summed_terms(request.direction, ((one, 1.0) for one in allocations))
        total = np.nan_to_num(Pool(sums).quantiles())
        least, most = (float(kw) for kw in interval(total, request.confidence))
        kinds = {(request.direction, one.basis == "events") for one in allocations}
        bid_kw = best_bid(total[None], self._fleet.pay_from, self._fleet.pay_up_to)[0]
        return DispatchPlan(
            id=id_,
            request=request,
            met=meets(least, request.kw) if request.kw else bool(allocations),
            allocations=list(allocations),
            basis=max(
                get_args(Basis), key=lambda b: sum(a.median_kw for a in allocations if a.basis == b)
            ),
            offered_kw=tuple(total.tolist()),
            min_kw=round(least, 3),
            median_kw=round(float(total[MEDIAN]), 3),
            max_kw=round(most, 3),
            committed_kw=round(max(min(request.kw or math.inf, least), 0), 3),
            bid_kw=round(float(bid_kw), 3),
            learned=kinds <= {(record.direction, record.tested) for record in self.records},
        )

    def summed_terms(
        self, direction: Direction, parts: Iterable[tuple[Allocation, float]]
    ) -> Floats:
        """For a `Pool`: some members' offers, each scaled by its weight."""
        by_basis: dict[Basis, list[tuple[float, ...]]] = defaultdict(list)
        for allocation, weight in parts:
            by_basis[allocation.basis].append((weight, *allocation.offered_kw))
        sums = np.zeros(NO_TERMS.shape[1])
        for basis, listed in by_basis.items():
            rows = np.array(listed)
            sums += offer_terms(rows[:, :1] * rows[:, 1:], direction, basis, self.records).sum(0)
        return sums

    def products(self, now: float) -> set[Product]:
        """Everything that some member offers."""
        return {product for report in self.reports(now).values() for product in report.offers}

    def mode(self, now: float) -> Mode | None:
        return usual_mode(self.reports(now).values())

    def is_aggregator(self, site: str) -> bool:
        member = self._registry.members.get(site)
        return bool(member and member.capacity and member.capacity.head.buildings)

    def reports(self, now: float) -> dict[str, CapacityReport]:
        reports = self._registry.capacities(self._registry.count_offers(now))
        return {site: report for site, report in reports.items() if site not in self.rejected}

    def _tag(self, site: str, time: int) -> Potential | None:
        profile = self._registry.members[site].profile
        return profile.tag_at(time) if profile else None

    def _options(
        self, site: str, report: CapacityReport, request: DispatchRequest
    ) -> list[_Option]:
        if report.mode is None:
            return []
        by_step: dict[float, dict[int, OfferTable]] = defaultdict(dict)
        limit_c = request.step_c or math.inf
        for (direction, step_c, duration_s), offer in report.offers.items():
            fits = step_c == limit_c if request.exact_step else step_c <= limit_c
            if fits and direction == request.direction:
                by_step[step_c][duration_s] = offer
        sign = setpoint_sign(request.direction, report.mode)
        tag = self._tag(site, request.start_s) or "middle"
        weight = _TAG_PENALTY ** POTENTIALS[::-1].index(tag)
        options = []
        for step_c, offers in by_step.items():
            offer = offers.get(request.duration_s) or offers[max(offers)]
            if (table := _offered_at(report, offers, request)) is not None:
                cost = weight * offer.sites * step_c**2
                options.append(_Option(sign * step_c, offer.basis, table, cost))
        return options

    def _allocation(self, site: str, option: _Option, request: DispatchRequest) -> Allocation:
        tag = self._tag(site, request.start_s)
        return allocation_of(
            site, option.setpoint_change_c, option.basis, option.table, request.confidence, tag
        )


def allocation_of(
    site: str,
    change_c: float,
    basis: Basis,
    table: Floats,
    level: float,
    tag: Potential | None = None,
) -> Allocation:
    least, most = interval(table, level)
    return Allocation(
        site=site,
        setpoint_change_c=change_c,
        tag=tag,
        basis=basis,
        offered_kw=tuple(table.tolist()),
        min_kw=round(float(least), 3),
        median_kw=round(float(table[MEDIAN]), 3),
        max_kw=round(float(most), 3),
    )


def share_out(kw: float, allocations: Sequence[Allocation], most_share: float = math.inf) -> None:
    """Commit each member to a part of `kw`, by its median and up to `most_share` of that."""
    medians = sum(max(one.median_kw, 0) for one in allocations)
    share = min(max(kw, 0) / medians, most_share) if medians else 0
    for one in allocations:
        one.committed_kw = round(share * max(one.median_kw, 0), 3)


def meets(firm_kw: float, request_kw: float) -> bool:
    """Offers are published to the watt, so a smaller gap is rounding."""
    return firm_kw >= request_kw * (1 - 1e-6) - 1e-4


def _offered_at(
    report: CapacityReport, offers: dict[int, OfferTable], request: DispatchRequest
) -> Floats | None:
    """The QUANTILES of a member's offer. An event that has begun gets that for its first step."""
    head = report.head
    table = table_for(request.duration_s, {d: o.table for d, o in offers.items()}, head.step_s)
    if table is None:
        return None
    place, within = divmod(max(request.start_s - head.start, 0), head.step_s)
    moved = starts_on(table[place : place + 2], 0, head.step_s, within, head.step_s)[:1]
    return np.array(moved[0], dtype=float) if np.nan_to_num(moved).any() else None
