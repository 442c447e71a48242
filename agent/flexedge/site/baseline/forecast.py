"""A forecast of one site's load."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.stats.quantiles import MEDIAN


@dataclass(frozen=True)
class Forecast:
    """Calibrated quantiles in kW, as [steps, QUANTILES], from the step that starts at `start`."""

    signal: str
    start: int
    step_s: int
    quantiles: Floats
    flags: tuple[str, ...] = ()

    @property
    def times(self) -> Ints:
        return self.start + self.step_s * np.arange(len(self.quantiles))

    @property
    def median(self) -> Floats:
        return self.quantiles[:, MEDIAN]
