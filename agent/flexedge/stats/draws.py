"""Fixed, evenly spread random draws, so that equal inputs always give equal offers."""

from statistics import NormalDist

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.stats.quantiles import NORMAL_SCORES, QUANTILES
from flexedge.stats.student import t_quantile

COUNT = 400
_NORMAL = NormalDist()
_EVEN = (np.arange(COUNT) + 0.5) / COUNT
_SCORES = np.array([_NORMAL.inv_cdf(p) for p in _EVEN], dtype=np.float32)


def _order(prime: int) -> Ints:
    """A low-discrepancy permutation of the draws, nearly independent of any other prime's."""
    return np.argsort(np.argsort((np.arange(COUNT) * np.sqrt(prime) + 0.3) % 1))


#: Student's t degrees of freedom for an event's delivery, and for the load in it.
FREEDOM, _LOAD_FREEDOM = 14, 6
LOAD = _SCORES
#: The same draws with heavier tails, and still of unit variance.
LOAD_TAILED = (t_quantile(_EVEN, _LOAD_FREEDOM) * np.sqrt(1 - 2 / _LOAD_FREEDOM)).astype(np.float32)
SCATTER = t_quantile(_EVEN, FREEDOM).astype(np.float32)[_order(5)]
SIZE = _SCORES[_order(2)]
METERING = _SCORES[_order(3)]
CHOICE = _EVEN[_order(7)]
HABIT = _EVEN[_order(11)]
PART = _EVEN[_order(17)]
_TURNS = _order(13)

_BELOW = np.clip(np.searchsorted(NORMAL_SCORES, LOAD) - 1, 0, len(QUANTILES) - 2)
_BETWEEN = ((LOAD - NORMAL_SCORES[_BELOW]) / np.diff(NORMAL_SCORES)[_BELOW]).astype(np.float32)


def from_quantiles(table: Floats) -> Floats:
    """[rows, COUNT] draws from [rows, QUANTILES]; tails extrapolate linearly in normal scores."""
    table = table.astype(np.float32)
    return np.asarray(table[:, _BELOW] * (1 - _BETWEEN) + table[:, _BELOW + 1] * _BETWEEN)


def to_quantiles(draws: Floats, stretch: Floats | float = 1.0) -> Floats:
    """[rows, QUANTILES] of draws. A stretch above 1 reaches further into the tails."""
    asked = np.array([_NORMAL.cdf(score) for score in NORMAL_SCORES * stretch])
    places = np.clip(asked * COUNT - 0.5, 0, COUNT - 1.001)
    below = places.astype(int)
    ordered = np.sort(draws, axis=1)
    return np.asarray(
        ordered[:, below] + (places - below) * (ordered[:, below + 1] - ordered[:, below])
    )


def outcome_mask(chances: Floats) -> Bools:
    """A mask that is true for each draw with its given chance, and in the expected number."""
    mask = np.empty(COUNT, dtype=bool)
    mask[_TURNS] = np.diff(np.floor(np.cumsum(chances[_TURNS]) + 0.5), prepend=0) > 0
    return mask
