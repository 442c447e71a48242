"""The baseline's error at the times when the site is called.

The baseline's far tails are mostly unannounced days off, and plant that stops early. Events seldom
fall on those, and a mean over an event errs less than one step does. So the tails that offers use
are calibrated on events: each gives a counterfactual to hold against its forecast.
"""

from collections.abc import Sequence

import numpy as np

from flexedge.arrays import Floats
from flexedge.site.capacity.calls import Conditions
from flexedge.stats import draws

MOST_ERRORS = 100
#: After this many events, the forecast's own tails still make up about a third.
_HANDOVER_EVENTS = 5
# Each side starts as if it had seen this many errors of this many spreads.
_ASSUMED_ERRORS, _ASSUMED_SPREADS = 2, 1.3
_LARGEST_SPREADS = 6.0


def error_of(expected: Conditions, load_kw: float) -> float:
    """How far the load lay above the first start's forecast, in spreads."""
    error = (load_kw - expected.median_kw[0]) / expected.spread_kw[0]
    return float(np.clip(error, -_LARGEST_SPREADS, _LARGEST_SPREADS))


def load_when_called(conditions: Conditions, errors: Sequence[float]) -> Floats:
    """Draws of the baseline, as [starts, draws]."""
    past = np.array(errors)
    below, above = (
        np.sqrt(
            (_ASSUMED_ERRORS * _ASSUMED_SPREADS**2 + side @ side) / (_ASSUMED_ERRORS + len(side))
        )
        for side in (past[past < 0], past[past >= 0])
    )
    spreads = (draws.LOAD_TAILED * np.where(draws.LOAD < 0, below, above)).astype(np.float32)
    median_kw, spread_kw = (
        v.astype(np.float32) for v in (conditions.median_kw, conditions.spread_kw)
    )
    calibrated = median_kw[:, None] + spread_kw[:, None] * spreads
    own = np.float32(np.exp(-len(past) / _HANDOVER_EVENTS))
    return np.asarray(own * conditions.load_kw + (1 - own) * calibrated)
