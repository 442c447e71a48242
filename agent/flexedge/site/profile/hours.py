"""Hourly means from the history, at a cost that does not grow with the steps in an hour."""

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean
from flexedge.timeline.history import History

_MOST_SAMPLES = 6


def sampled_means(history: History, signal: str, hours: Ints) -> Floats:
    """The mean of a few evenly spread steps in each of `hours`, without events and rebounds."""
    per_hour = history.grid.per_hour
    count = min(per_hour, _MOST_SAMPLES)
    offsets = (2 * np.arange(count) + 1) * per_hour // (2 * count) * history.grid.step_s
    return known_mean(history.normal_at(signal, np.add.outer(offsets, hours)), axis=0)
