"""The quantiles in which every forecast and offer is held, and interpolation between them."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from flexedge.arrays import Floats, Ints

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95)
QUANTILES = np.array([0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 0.85, 0.9, 0.95, 0.975])
MEDIAN = 5
NORMAL_SCORES = np.array([NormalDist().inv_cdf(q) for q in QUANTILES])


@lru_cache(maxsize=256)
def _place(probability: float) -> tuple[int, float]:
    place = float(
        np.interp(NormalDist().inv_cdf(probability), NORMAL_SCORES, range(len(QUANTILES)))
    )
    below = min(int(place), len(QUANTILES) - 2)
    return below, place - below


def quantile_at(table: Floats, probability: float) -> Floats:
    """Any quantile of a table whose last axis is QUANTILES, linear in normal scores."""
    below, between = _place(probability)
    return np.asarray(table[..., below] + between * (table[..., below + 1] - table[..., below]))


def interval(table: Floats, level: float) -> tuple[Floats, Floats]:
    """The central interval at a confidence level: each tail gets half the miss rate."""
    return quantile_at(table, (1 - level) / 2), quantile_at(table, (1 + level) / 2)


def spread(table: Floats, level: float = 0.9) -> Floats:
    """The standard deviation of a normal distribution with the same interval at one of LEVELS."""
    columns = 1 + LEVELS.index(level)
    width = table[..., MEDIAN + columns] - table[..., MEDIAN - columns]
    return np.asarray(np.maximum(width, 0) / (2 * NORMAL_SCORES[MEDIAN + columns]))


def conformal_ranks(count: int | Ints, probabilities: Floats) -> Ints:
    """1-based ranks with the finite-sample guarantee: ⌈(n+1)p⌉, mirrored for the lower tail."""
    above = np.ceil((count + 1) * probabilities - 1e-9)
    below = np.floor((count + 1) * probabilities + 1e-9)
    return np.asarray(np.where(QUANTILES >= 0.5, above, below), dtype=int)
