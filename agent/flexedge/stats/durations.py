"""An offer for an event whose length lies between two that are on offer.

A straight line between a one-hour and a four-hour offer would be wrong wherever the load changes
within those hours. So the short offers at later starts give the course of the load, and the long
offer gives how much the response fades, which goes with the logarithm of the length.
"""

from collections.abc import Mapping

import numpy as np

from flexedge.arrays import Floats, filled, ratio
from flexedge.stats.quantiles import MEDIAN

#: Where the long event is not on offer, it is taken to fade as at the worst tenth of other starts.
_CAUTION = 0.1


def table_for(duration_s: int, tables: Mapping[int, Floats], step_s: int) -> Floats | None:
    """[starts, QUANTILES] for a duration, given such tables by theirs. None if it lies outside."""
    if duration_s in tables:
        return tables[duration_s]
    short_s = max((known for known in tables if known < duration_s), default=None)
    long_s = min((known for known in tables if known > duration_s), default=None)
    if short_s is None or long_s is None:
        return None
    table = _chained(tables[short_s], short_s, duration_s, step_s)
    unfaded = _chained(tables[short_s], short_s, long_s, step_s)[: len(tables[long_s])]
    faded = tables[long_s][: len(unfaded)]
    rows = np.flatnonzero((unfaded[:, MEDIAN] > 0) & filled(faded).any(axis=1))
    if not len(rows):
        return None
    weight = np.log(duration_s / short_s) / np.log(long_s / short_s)
    worst = np.clip(np.quantile(faded[rows, MEDIAN] / unfaded[rows, MEDIAN], _CAUTION), 0, 1)
    result = np.minimum(table, table * (1 + weight * (worst - 1)))
    size = filled(ratio(table[rows, MEDIAN], unfaded[rows, MEDIAN])).clip(0, long_s / duration_s)
    result[rows] = table[rows] + weight * size[:, None] * (faded[rows] - unfaded[rows])
    return np.sort(result, axis=1)


def _chained(short: Floats, short_s: int, duration_s: int, step_s: int) -> Floats:
    """The mean of short events in a row. It is zero where one of them is not on offer."""
    begins_s = np.arange(0, duration_s, short_s)
    weights = np.minimum(duration_s - begins_s, short_s) / duration_s
    shifts = -(-np.minimum(begins_s, duration_s - short_s) // step_s)
    pieces = short[np.arange(max(len(short) - shifts[-1], 0))[:, None] + shifts]
    return np.asarray((weights @ pieces) * pieces.any(axis=2).all(axis=1)[:, None])
