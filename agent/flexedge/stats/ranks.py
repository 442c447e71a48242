"""A measured load's rank within a published baseline, and the conversion from rank back to kW.

A rank is read against the bounds as they were published, so that whoever holds that message can
turn it back into an error. It is coarse on purpose: good to an eighth of the forecast's spread.
"""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES, interval
from flexedge.stats.student import t_quantile

# Each rank stands for one of these normal scores. Past the outermost quantile the ranks fall off
# by a power law, so that five decimals still tell a near miss from a building that is shut.
_SCORES = np.arange(-48, 49) / 4
_EDGE = NORMAL_SCORES[-1]
_TAILS = [
    NormalDist().cdf(-size) if size <= _EDGE else QUANTILES[0] * (_EDGE / size) ** 2
    for size in np.abs(_SCORES)
]
_RANKS = np.round(np.where(_SCORES < 0, _TAILS, 1 - np.array(_TAILS)), 5)


def _heavy_tailed(level: float) -> float:
    """The upper bound of a central interval, for Student's t with four degrees of freedom."""
    return float(t_quantile((1 + level) / 2, 4))


@lru_cache(maxsize=256)
def completion(levels: tuple[float, ...]) -> Floats:
    """The matrix that turns bounds at some ascending `levels`, lowest first, into QUANTILES.

    Between the given levels it is linear in normal scores. Beyond them it assumes heavy tails.
    """
    upper = [NormalDist().inv_cdf((1 + level) / 2) for level in levels]
    given = [*(-score for score in reversed(upper)), 0.0, *upper]
    units = np.eye(len(given))
    matrix = np.array([np.interp(NORMAL_SCORES, given, unit) for unit in units]).T
    for row in np.flatnonzero(np.abs(NORMAL_SCORES) > upper[-1] + 1e-9):
        stretch = _heavy_tailed(abs(2 * QUANTILES[row] - 1)) / _heavy_tailed(levels[-1])
        matrix[row] = stretch * matrix[row] + (1 - stretch) * units[len(levels)]
    return matrix


def as_published(table: Floats, levels: Sequence[float]) -> Floats:
    """The table of steps by QUANTILES that a subscriber rebuilds from the bounds at `levels`."""
    lower, upper = zip(*(interval(table, level) for level in levels), strict=True)
    return (completion(tuple(levels)) @ np.array([*lower[::-1], table[:, MEDIAN], *upper])).T


def load_at_scores(table: Floats, scores: Floats) -> Floats:
    """The kW at normal scores, as [steps, scores], in a table of steps by QUANTILES."""
    inside = np.clip(scores, -_EDGE, _EDGE)
    place = np.interp(inside, NORMAL_SCORES, np.arange(len(QUANTILES)))
    below = np.minimum(place.astype(int), len(QUANTILES) - 2)
    rows, median = np.arange(len(table))[:, None], table[:, MEDIAN, None]
    low, high = table[rows, below], table[rows, below + 1]
    stretch = np.maximum(np.abs(scores) / _EDGE, 1)
    return np.asarray(median + (low + (place - below) * (high - low) - median) * stretch)


def rank(table: Floats, load: Floats) -> Floats:
    """The rank of each step's load in its row of the table; unknown where either is."""
    distance = np.abs(load_at_scores(table, _SCORES) - load[:, None])
    # Where quantiles coincide, as in a plant that is off, the most central rank wins.
    nearest = np.argmin(filled(distance) + 1e-6 * np.abs(_SCORES), axis=1)
    return np.where(np.isnan(distance).any(axis=1), np.nan, _RANKS[nearest])


def load_at_ranks(table: Floats, ranks: Floats) -> Floats:
    """The load that each step's rank stands for."""
    load = load_at_scores(table, np.interp(filled(ranks, 0.5), _RANKS, _SCORES)[:, None])
    return np.where(np.isnan(ranks), np.nan, load[:, 0])
