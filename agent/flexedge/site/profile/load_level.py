"""Where each hour's load lies in its day's range (Li et al., table 2)."""

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.site.profile.tags import Cuts, grades

LOAD_LEVEL_CUTS = (0.3, 0.7)
# A range below this share of the load is rounding, not a shape.
_FLAT = 1e-6


def load_scores(hourly_kw: Floats) -> Floats:
    """Each load between 0 at the least and 1 at the most along the last axis, a day's hours.

    A flat day scores 0.5 throughout, and an unknown hour stays unknown.

    >>> load_scores(np.array([10.0, 20.0, 50.0])).tolist()
    [0.0, 0.25, 1.0]
    """
    least = np.fmin.reduce(hourly_kw, axis=-1, keepdims=True)
    most = np.fmax.reduce(hourly_kw, axis=-1, keepdims=True)
    flat = most - least <= _FLAT * np.abs(most)
    above = hourly_kw - least
    return np.asarray(np.where(flat, 0.5 + 0 * above, above / np.where(flat, 1, most - least)))


def load_levels(hourly_kw: Floats, cuts: Cuts = LOAD_LEVEL_CUTS) -> Ints:
    """The grade of each hour: 0 for low, 1 for middle, 2 for high and -1 for unknown."""
    return grades(load_scores(hourly_kw), cuts)
