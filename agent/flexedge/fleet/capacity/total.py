"""The fleet's offers: its members' offers added up, product by product."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import best_bid
from flexedge.fleet.members.regrid import starts_on
from flexedge.fleet.members.reports import MOST_OFFERS, CapacityReport
from flexedge.messages.capacity import Basis, Direction, Mode, Product
from flexedge.messages.common import bounds_by_level, numbers
from flexedge.messages.fleet import FleetOffer, Record
from flexedge.stats.pooling import CHUNK, NO_TERMS, Pool, add_series, terms
from flexedge.stats.quantiles import LEVELS, MEDIAN


def offer_terms(
    tables: Floats, direction: Direction, basis: Basis, records: Sequence[Record]
) -> Floats:
    """The offers' terms for a `Pool`. With no `Record` of their kind, their bounds simply add."""
    for record in records:
        if (record.direction, record.tested) == (direction, basis == "events"):
            return terms(tables, record.correlation, record.bias)
    return terms(tables, 1.0)


def sum_offers(
    reports: Iterable[CapacityReport], start: int, records: Sequence[Record], fleet: FleetSettings
) -> list[FleetOffer]:
    """A member adds to the products that it offers, for as far ahead as it offers them."""
    alike: dict[tuple[Product, Basis, int, int, int], list[Floats]] = defaultdict(list)
    sites: Counter[Product] = Counter()
    for report in reports:
        head = report.head
        for product, offer in report.offers.items():
            alike[product, offer.basis, head.start, head.step_s, len(offer.table)].append(
                offer.table
            )
            sites[product] += offer.sites
    sums = {product: NO_TERMS for product, _ in sites.most_common(MOST_OFFERS)}
    shares: dict[Product, dict[Basis, float]] = {p: dict.fromkeys(get_args(Basis), 0) for p in sums}
    for (product, basis, begins, step_s, _), tables in alike.items():
        for first in range(0, len(tables) if product in sums else 0, CHUNK):
            chunk = np.stack(tables[first : first + CHUNK])
            moved = starts_on(chunk, begins, step_s, start, 60 * fleet.step_min)
            added = offer_terms(moved, product.direction, basis, records).sum(axis=0)
            sums[product] = add_series(sums[product], added)
            shares[product][basis] += float(np.abs(added[:, MEDIAN]).sum()) + 1e-9
    order = sorted(sums, key=lambda p: (p.direction != "shed", p.step_c, p.duration_s))
    return [_offer(p, Pool(sums[p]), shares[p], sites[p], fleet) for p in order]


def usual_mode(reports: Iterable[CapacityReport]) -> Mode | None:
    """The mode, heating or cooling, of most buildings. It decides which sign of event sheds."""
    sites: Counter[Mode] = Counter()
    for report in reports:
        if report.mode:
            sites[report.mode] += report.head.sites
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
