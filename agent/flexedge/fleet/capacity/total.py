"""The fleet's offers: its members' offers added up, product by product."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import get_args

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import best_bid
from flexedge.fleet.members.products import products_to_sum
from flexedge.fleet.members.regrid import starts_on
from flexedge.fleet.members.reports import CapacityReport
from flexedge.messages.capacity import LONG_EVENT_MIN, Basis, Direction, Mode, Product
from flexedge.messages.common import bounds_by_level, numbers
from flexedge.messages.fleet import FleetOffer, Record
from flexedge.stats.pooling import CHUNK, NO_TERMS, Pool, add_series, terms
from flexedge.stats.quantiles import LEVELS, MEDIAN

#: The times for which a member is booked, each as its start and end.
Spans = tuple[tuple[int, int], ...]


def offer_terms(
    tables: Floats, direction: Direction, basis: Basis, records: Sequence[Record]
) -> Floats:
    """The offers' terms for a `Pool`. With no `Record` of their kind, their bounds simply add."""
    for record in records:
        if (record.direction, record.tested) == (direction, basis == "events"):
            return terms(tables, record.correlation, record.bias)
    return terms(tables, 1.0)


def sum_offers(
    reports: Mapping[str, CapacityReport],
    booked: Mapping[str, Spans],
    start: int,
    records: Sequence[Record],
    fleet: FleetSettings,
) -> list[FleetOffer]:
    """A member adds to the products that it offers, for the starts at which it is not booked."""
    alike: dict[tuple[Product, Basis, int, int, int, Spans], list[Floats]] = defaultdict(list)
    sites: Counter[Product] = Counter()
    leading: set[Product] = set()
    for name, report in reports.items():
        head, spans = report.head, booked.get(name, ())
        leading.update(_in_usual_order(report.offers))
        for product, offer in report.offers.items():
            key = product, offer.basis, head.start, head.step_s, len(offer.table), spans
            alike[key].append(offer.table)
            sites[product] += offer.sites
    sums = dict.fromkeys(products_to_sum(reports.values()), NO_TERMS)
    shares: dict[Product, dict[Basis, float]] = {p: dict.fromkeys(get_args(Basis), 0) for p in sums}
    step_s = 60 * fleet.step_min
    for (product, basis, begins, their_step_s, _, spans), tables in alike.items():
        for first in range(0, len(tables) if product in sums else 0, CHUNK):
            chunk = np.stack(tables[first : first + CHUNK])
            moved = starts_on(chunk, begins, their_step_s, start, step_s)
            times = start + step_s * np.arange(moved.shape[1])
            for booked_from, booked_to in spans:
                moved[:, (times < booked_to) & (times + product.duration_s > booked_from)] = 0
            added = offer_terms(moved, product.direction, basis, records).sum(axis=0)
            sums[product] = add_series(sums[product], added)
            shares[product][basis] += float(np.abs(added[:, MEDIAN]).sum()) + 1e-9
    appended = {p for p in sums if p not in leading and p.duration_s == 60 * LONG_EVENT_MIN}
    order = sorted(sums, key=lambda product: (product in appended, _place(product)))
    return [_offer(p, Pool(sums[p]), shares[p], sites[p], fleet) for p in order]


def _place(product: Product) -> tuple[bool, float, int]:
    return not product.sheds, product.step_c, product.duration_s


def _in_usual_order(products: Iterable[Product]) -> Iterator[Product]:
    """Those before any that a member has appended. They keep their places in the total too."""
    last = None
    for product in products:
        if last and _place(product) < last:
            return
        last = _place(product)
        yield product


def usual_mode(reports: Iterable[CapacityReport]) -> Mode | None:
    """The mode, heating or cooling, of most buildings. It decides which sign of event sheds."""
    sites: Counter[Mode] = Counter()
    for report in reports:
        if report.mode:
            sites[report.mode] += report.head.votes
    return max(sorted(sites), key=lambda mode: sites[mode], default=None)


def setpoint_sign(direction: Direction, mode: Mode) -> int:
    """+1 if the set point must rise, -1 if it must fall."""
    return 1 if (direction == "shed") == (mode == "cooling") else -1


def _offer(
    product: Product, pool: Pool, shares: dict[Basis, float], sites: int, fleet: FleetSettings
) -> FleetOffer:
    table = pool.quantiles()
    least, most = bounds_by_level(table, LEVELS)
    return FleetOffer(
        **product._asdict(),
        basis=max(shares, key=lambda basis: shares[basis]),
        median_kw=numbers(table[:, MEDIAN]),
        min_kw=least,
        max_kw=most,
        bid_kw=numbers(best_bid(table, fleet.pay_from, fleet.pay_up_to)),
        sites=sites,
    )
