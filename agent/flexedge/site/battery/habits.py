"""What recent weeks show of the plant's reach, and of where the building likes to be."""

import numpy as np

from flexedge.arrays import filled
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import History


def peak_kw(history: History, now: int) -> float:
    """The load that was reached for an hour in all in four weeks, so that a spike is no promise.

    Events count: absorbs and rebounds show the plant's reach better than ordinary days do.
    """
    load_kw = history.series(history.load_signal() or "hvac_kw", now - 28 * DAY_S, now)
    return float(np.sort(filled(load_kw))[-history.grid.per_hour])


def while_working(history: History, now: int, signal: str) -> float | None:
    """A signal's median over the last two weeks, weighted by the load, so setbacks count little."""
    start = now - 14 * DAY_S
    values = history.normal(signal, start, now)
    load_kw = filled(history.normal(history.load_signal() or "hvac_kw", start, now))
    known = ~np.isnan(values)
    if not known.any():
        return None
    weights = (load_kw[known] - load_kw[known].min()) ** 2 + 1e-9
    return float(np.quantile(values[known], 0.5, weights=weights, method="inverted_cdf"))
