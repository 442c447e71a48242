"""A call on the building, and the conditions that its response depends on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.stats import draws
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES


@dataclass(frozen=True)
class Call:
    sheds: bool
    step_c: float
    duration_s: int


@dataclass(frozen=True)
class Conditions:
    """One row for each start, averaged over the event that would follow."""

    #: The baseline, as [starts, QUANTILES].
    quantiles_kw: Floats
    drive_c: Floats
    #: The local hour at the event's middle.
    hour: Floats
    working: Bools
    #: Whether the building is still recovering from another event.
    recovering: Bools

    @cached_property
    def load_kw(self) -> Floats:
        """Draws of the baseline, as [starts, draws]."""
        return draws.from_quantiles(self.quantiles_kw)

    @property
    def median_kw(self) -> Floats:
        return self.quantiles_kw[:, MEDIAN]

    @cached_property
    def spread_kw(self) -> Floats:
        """The standard deviation of a normal distribution with the same quartiles; never zero."""
        quartiles_kw = self.quantiles_kw[:, MEDIAN + 1] - self.quantiles_kw[:, MEDIAN - 1]
        return np.asarray(np.maximum(quartiles_kw / (2 * NORMAL_SCORES[MEDIAN + 1]), 1e-6))
