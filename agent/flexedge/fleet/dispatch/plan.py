"""Plans an event: which members move their set points, and how far, to meet a request."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import AliasChoices, AwareDatetime, Field

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import best_bid
from flexedge.fleet.capacity.total import offer_terms, setpoint_sign
from flexedge.fleet.dispatch.selection import Selector
from flexedge.fleet.members.registry import POTENTIALS, MemberRegistry
from flexedge.fleet.members.regrid import starts_on
from flexedge.fleet.members.reports import CapacityReport
from flexedge.messages.capacity import Basis, Direction, Product
from flexedge.messages.common import Part
from flexedge.messages.event import Event, Notice
from flexedge.messages.fleet import Record
from flexedge.messages.profile import Potential
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.stats.pooling import NO_TERMS
from flexedge.stats.quantiles import LEVELS, MEDIAN, interval
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import utc

# A building's discomfort is multiplied by this for each level that its CLCRP tag (its regulation
# potential in that hour) is below `highest`.
_TAG_PENALTY = 1.25


class DispatchRequest(Part):
    """A request for a number of kW, or for all that members can give up to a set-point step."""

    kw: float | None = Field(None, gt=0, description="The least that the event must deliver.")
    step_c: float | None = Field(None, gt=0, description="The furthest a set point may move.")
    start: AwareDatetime
    duration_s: int = Field(gt=0)
    confidence: float = Field(0.9, ge=LEVELS[0], le=LEVELS[-1], description="As in the offers.")
    direction: Direction = "shed"

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    @property
    def end_s(self) -> int:
        return self.start_s + self.duration_s


class Allocation(Part):
    """One member's part in a plan, with its own offer at the request's confidence."""

    site: str
    setpoint_change_c: float
    tag: Potential | None
    basis: Basis
    min_kw: float
    median_kw: float
    max_kw: float
    committed_kw: float = Field(description="Its share of the need, by its median.")


class DispatchPlan(Part):
    """The allocations that meet a request or, if `met` is false, those that come nearest."""

    id: str
    request: DispatchRequest = Field(
        validation_alias=AliasChoices("request", "need"), serialization_alias="need"
    )
    notice: Notice
    met: bool
    calls: list[Allocation]
    min_kw: float
    median_kw: float
    max_kw: float
    committed_kw: float = Field(description="The need, or as much of it as can be promised.")
    bid_kw: float
    learned: bool = Field(description="Whether the total rests on a record of past events.")

    def events(self, cancelled: bool = False) -> list[Outgoing]:
        return [
            Outgoing(
                topic_of(call.site, "event"),
                Event(
                    id=self.id,
                    start=utc(self.request.start_s),
                    end=utc(self.request.end_s),
                    setpoint_change_c=call.setpoint_change_c,
                    notice=self.notice,
                    committed_kw=call.committed_kw,
                    cancelled=cancelled,
                ),
                retain=False,
                route="local",
            )
            for call in self.calls
        ]


class _Option(NamedTuple):
    setpoint_change_c: float
    basis: Basis
    table: Floats
    discomfort: float


def offered_at(report: CapacityReport, product: Product, start: int) -> Floats | None:
    """The QUANTILES of a member's offer for an event at `start`, if it offers anything."""
    offer, head = report.offers.get(product), report.head
    place, within = divmod(start - head.start, head.step_s)
    if offer is None or place < 0:
        return None
    moved = starts_on(offer.table[place : place + 2], 0, head.step_s, within, head.step_s)[:1]
    return np.asarray(moved[0], dtype=float) if np.nan_to_num(moved).any() else None


def plan_event(
    id_: str,
    request: DispatchRequest,
    registry: MemberRegistry,
    records: Sequence[Record],
    fleet: FleetSettings,
    now: float,
    busy: Collection[str] = (),
) -> DispatchPlan:
    """The plan with the least discomfort: the sum over buildings of the squared set-point step."""
    tags, options = {}, {}
    for site, report in registry.capacities(registry.count_offers(now)).items():
        profile = registry.members[site].profile
        tags[site] = profile.tag_at(request.start_s) if profile else None
        if site not in busy and (offered := _options(report, request, tags[site])):
            options[site] = offered
    shape = max(len(options), 1), max(map(len, options.values()), default=0) + 1
    terms, costs = np.zeros((*shape, NO_TERMS.shape[1])), np.full(shape, np.inf)
    costs[:, 0] = 0
    for row, offered in enumerate(options.values()):
        for column, option in enumerate(offered, 1):
            terms[row, column] = offer_terms(option.table, request.direction, option.basis, records)
            costs[row, column] = option.discomfort
    selector = Selector(terms, costs, request.confidence)
    choice = selector.cheapest(request.kw) if request.kw else selector.largest_steps()
    chosen = {site: options[site][at - 1] for site, at in zip(options, choice, strict=False) if at}
    total = np.nan_to_num(selector.pool(choice).quantiles())
    least, most = interval(total, request.confidence)
    medians = sum(max(float(option.table[MEDIAN]), 0) for option in chosen.values())
    committed_kw = max(min(request.kw or math.inf, float(least)), 0)
    share = committed_kw / medians if medians else 0
    kinds = {(request.direction, option.basis == "events") for option in chosen.values()}
    return DispatchPlan(
        id=id_,
        request=request,
        notice=_notice(request.start_s - now),
        met=bool(least >= request.kw * (1 - 1e-9) if request.kw else chosen),
        calls=[_call(site, o, tags[site], request.confidence, share) for site, o in chosen.items()],
        min_kw=round(float(least), 3),
        median_kw=round(float(total[MEDIAN]), 3),
        max_kw=round(float(most), 3),
        committed_kw=round(committed_kw, 3),
        bid_kw=round(float(best_bid(total[None], fleet.pay_from, fleet.pay_up_to)[0]), 3),
        learned=kinds <= {(record.direction, record.tested) for record in records},
    )


def _options(
    report: CapacityReport, request: DispatchRequest, tag: Potential | None
) -> list[_Option]:
    if report.mode is None:
        return []
    sign = setpoint_sign(request.direction, report.mode)
    weight = _TAG_PENALTY ** POTENTIALS[::-1].index(tag or "middle")
    return [
        _Option(sign * product.step_c, offer.basis, table, weight * offer.sites * product.step_c**2)
        for product, offer in report.offers.items()
        if (product.direction, product.duration_s) == (request.direction, request.duration_s)
        and product.step_c <= (request.step_c or math.inf)
        and (table := offered_at(report, product, request.start_s)) is not None
    ]


def _call(
    site: str, option: _Option, tag: Potential | None, level: float, share: float
) -> Allocation:
    least, most = interval(option.table, level)
    median = float(option.table[MEDIAN])
    return Allocation(
        site=site,
        setpoint_change_c=option.setpoint_change_c,
        tag=tag,
        basis=option.basis,
        min_kw=round(float(least), 3),
        median_kw=round(median, 3),
        max_kw=round(float(most), 3),
        committed_kw=round(max(share * median, 0), 3),
    )


def _notice(ahead_s: float) -> Notice:
    if ahead_s >= 8 * HOUR_S:
        return "day_ahead"
    return "short_notice" if ahead_s >= HOUR_S / 2 else "real_time"
