"""Student's t distribution, without scipy, which would cost the daemon 70 MB."""

import numpy as np
from numpy.typing import ArrayLike

from flexedge.arrays import Floats

_HALVINGS = 52


def t_quantile(probability: ArrayLike, freedom: int) -> Floats:
    """Exact for whole degrees of freedom, by bisection on the angle θ in t = √freedom · tan θ."""
    wanted = 2 * np.asarray(probability, dtype=float) - 1
    angle = np.zeros_like(wanted)
    for halving in range(2, _HALVINGS):
        angle = angle + np.sign(wanted - _central_mass(angle, freedom)) * np.pi / 2**halving
    return np.asarray(np.sqrt(freedom) * np.tan(angle))


def _central_mass(angle: Floats, freedom: int) -> Floats:
    """The probability between -t and t, signed as t is (Abramowitz and Stegun, 26.7.3 and 4)."""
    is_odd = freedom % 2
    term, series = np.cos(angle) ** is_odd, np.zeros_like(angle)
    for power in range(is_odd, freedom - 1, 2):
        series = series + term
        term = term * np.cos(angle) ** 2 * (power + 1) / (power + 2)
    mass = np.sin(angle) * series
    return np.asarray((angle + mass) * 2 / np.pi if is_odd else mass)
