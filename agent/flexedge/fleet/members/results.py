"""Members' results as arrays, and their total."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.reports import (
    CLOCK_SKEW_S,
    RejectedMessageError,
    check_size,
    is_id,
    parse,
    quantile_table,
)
from flexedge.messages.capacity import Basis
from flexedge.messages.common import bounds_by_level
from flexedge.messages.result import AtLevel, Result
from flexedge.stats.pooling import Pool, terms
from flexedge.stats.quantiles import LEVELS, MEDIAN, QUANTILES
from flexedge.timeline.grid import DAY_S

UNKNOWN = np.full(len(QUANTILES), np.nan)
_MOST_BYTES = 1_000_000


class Delivery(NamedTuple):
    """One member's part in one event, as QUANTILES in kW that may be unknown."""

    measured: Floats
    promised: Floats
    basis: Basis


def read_result(site: str, body: bytes, now: float) -> tuple[Result, Delivery]:
    if not is_id(site):
        raise RejectedMessageError("malformed", "its topic holds no valid site id")
    check_size(body, most_bytes=_MOST_BYTES)
    result = parse(Result, site, body)
    start, end = result.start.timestamp(), result.end.timestamp()
    if not (0 < end - start <= DAY_S and end <= now + CLOCK_SKEW_S):
        raise RejectedMessageError("absurd", "its event is not over, or lasts more than a day")
    return result, delivery_of(result)


def require_within(result: Result, delivery: Delivery, limit_kw: float) -> None:
    given = np.array([*delivery.measured, *delivery.promised, *_other_kw(result)], dtype=float)
    if np.fmax.reduce(np.abs(given), initial=0) > limit_kw:
        raise RejectedMessageError(
            "absurd",
            f"it is over the {limit_kw:,.0f} kW that its own load and fleet.max_site_kw allow",
        )


def delivery_of(result: Result) -> Delivery:
    measured = _quantiles(result.delivered_kw, result.min_kw, result.max_kw)
    if promise := result.promised:
        promised = _quantiles(promise.median_kw, promise.min_kw, promise.max_kw)
        return Delivery(measured, promised, promise.basis)
    return Delivery(measured, UNKNOWN, "physics")


def total_measured(measured: Sequence[Floats], correlation: float) -> Floats:
    """The QUANTILES of what was delivered in all, centred on the sum of what was measured."""
    if not measured:
        return UNKNOWN
    pool = Pool(terms(np.array(measured), correlation).sum(axis=0))
    table = pool.quantiles()
    return np.asarray(table + pool.stacked[MEDIAN] - table[MEDIAN])


def at_levels(table: Floats) -> tuple[AtLevel, AtLevel]:
    """The lower and upper bounds, by confidence level, of one row of QUANTILES."""
    least, most = bounds_by_level(table[None], LEVELS)
    return {key: kw[0] for key, kw in least.items()}, {key: kw[0] for key, kw in most.items()}


def _other_kw(result: Result) -> list[float | None]:
    """The other figures that a settlement adds up. A rebound lasts a day at most."""
    kw = [rule.delivered_kw for rule in result.market.values()]
    if rebound := result.rebound:
        kw += [rebound.peak_kw, (rebound.energy_kwh or 0) / 24]
    return kw


def _quantiles(
    median: float | None, least: Mapping[str, float | None], most: Mapping[str, float | None]
) -> Floats:
    if median is None:
        return UNKNOWN
    if None in (*least.values(), *most.values()) or not (least or most):
        least = most = {"0.9": median}
    lower, upper = ({key: [kw] for key, kw in bounds.items()} for bounds in (least, most))
    return np.asarray(quantile_table([median], lower, upper)[0][0], dtype=float)
