"""Worst cases at a risk level, as conditional value at risk (CVaR)."""

from statistics import NormalDist

import numpy as np

from flexedge.arrays import Floats


def worst_case(samples: Floats, risk: float) -> float:
    """The mean of the largest `risk` share of the samples.

    At risk j/N that is the mean of the j largest (Scharnhorst et al., eq. 26 and 27, whose sums
    are off by one). In between, the last one counts in part; below 1/N it is the largest.
    """
    weights = np.clip(risk * len(samples) - np.arange(len(samples)), 0, 1)
    return float(np.sort(samples)[::-1] @ weights / weights.sum())


def worst_sigmas(risk: float) -> float:
    """`worst_case` of a standard normal distribution: 0 at risk 1, and 2.67 at 0.01."""
    normal = NormalDist()
    return normal.pdf(normal.inv_cdf(risk)) / risk if risk < 1 else 0.0
