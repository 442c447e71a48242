"""Finds the bounds with which one member would drown the others' in a total.

Honest bounds can be very wide, and one building can outweigh all the rest. So a bound is left out
only if it is out of proportion both to the member's own median and to the rest of the fleet.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.reports import (
    SMALL_SITE_KW,
    BaselineReport,
    CapacityReport,
    OfferTable,
    shortfall,
)
from flexedge.messages.capacity import Product

# A site that has just started gives upper bounds of up to about 17 times its highest median.
_WIDEST = 25
# A load's lower bound may be this many times its highest median below zero, for solar panels.
_DEEPEST = 2
# Any member may take this share of the others' total, or so many times what a usual member gives.
_SHARE_OF_REST = 0.1
_USUAL_SIZES = 2
_USUAL_REACHES = 4
# A site that hardly ever draws may export this many times the others' load.
_EXPORT_PER_REST = 5
_ABSURD_PER_MEDIAN = 5


class Trimmed(NamedTuple):
    report: CapacityReport
    #: None if its size explains its bounds, as with a large building whose response is in doubt.
    fault: str | None


def trim_offers(
    reports: Mapping[str, CapacityReport], loads_kw: Mapping[str, float]
) -> dict[str, Trimmed]:
    """The members whose offers would do harm, without the starts at which they would."""
    by_product: dict[Product, dict[str, OfferTable]] = defaultdict(dict)
    for name, report in reports.items():
        for product, offer in report.offers.items():
            by_product[product][name] = offer
    kept: dict[str, dict[Product, OfferTable]] = {}
    faults: dict[str, str] = {}
    for product, offers in by_product.items():
        for name, table in _trim_product(offers, loads_kw).items():
            offer, own = offers[name], kept.setdefault(name, dict(reports[name].offers))
            own[product] = replace(offer, table=table)
            if np.isnan(table).all():
                del own[product]
            low, high = float(np.nanmin(offer.table)), float(np.nanmax(offer.table))
            if max(-low, high) > max(loads_kw.get(name, 0), _ABSURD_PER_MEDIAN * offer.extent.top):
                faults[name] = _drowning(low, high)
    return {n: Trimmed(replace(reports[n], offers=own), faults.get(n)) for n, own in kept.items()}


def wild_baselines(reports: Mapping[str, BaselineReport]) -> dict[str, str]:
    """The members whose baselines would do harm, each with the reason."""
    if len(reports) < 2:
        return {}
    mean, top, bottom, low, high, _ = np.array([r.extent for r in reports.values()]).T
    size = np.maximum(top, -bottom)
    below, above = np.minimum(bottom, 0) - low, high - top
    wild = below > np.maximum(_DEEPEST * size, _tolerated(below, mean))
    wild |= above > np.maximum(_WIDEST * size, _tolerated(above, mean))
    others = _EXPORT_PER_REST * np.maximum(size.sum() - size, SMALL_SITE_KW)
    wild |= -bottom > np.maximum(_WIDEST * np.maximum(top, SMALL_SITE_KW), others)
    names = list(reports)
    return {names[at]: _drowning(low[at], high[at]) for at in np.flatnonzero(wild)}


def _trim_product(
    offers: Mapping[str, OfferTable], loads_kw: Mapping[str, float]
) -> dict[str, Floats]:
    if len(offers) < 2:
        return {}
    names = list(offers)
    mean, top, _, _, high, short = np.array([offer.extent for offer in offers.values()]).T
    loads = np.maximum([loads_kw.get(name, np.inf) for name in names], SMALL_SITE_KW)
    most_short = _tolerated(short, mean)
    most = np.maximum(_WIDEST * np.minimum(top, loads), _tolerated(high, mean))
    tables = {}
    for at in np.flatnonzero((short > most_short) | (high > most)):
        table = offers[names[at]].table
        harmful = (shortfall(table) > most_short[at]) | (table[:, -1] > most[at])
        tables[names[at]] = np.where(harmful[:, None], np.nan, table)
    return tables


def _tolerated(reaches: Floats, sizes: Floats) -> Floats:
    """For each member, how far a bound may reach before it tells on the others."""
    usual = np.maximum(_USUAL_SIZES * _usual(sizes), _USUAL_REACHES * _usual(reaches))
    rest = _SHARE_OF_REST * (sizes.sum() - sizes)
    return np.asarray(np.maximum(np.maximum(rest, usual), SMALL_SITE_KW))


def _usual(values: Floats) -> Floats:
    """For each member, the lower median of the others, so that none is its own measure."""
    middle = (len(values) - 2) // 2
    below, above = np.sort(values)[middle : middle + 2]
    return np.asarray(np.where(values > below, below, above))


def _drowning(low: float, high: float) -> str:
    return f"its bounds, from {low:,.0f} to {high:,.0f} kW, would drown the other members'"
