"""Running means with exponential forgetting, whose state can be saved."""

import math

import numpy as np
from numpy.typing import ArrayLike
from river import stats

from flexedge.arrays import Floats
from flexedge.state import State


class RunningMean:
    """A plain mean of the first `memory` values, and from then on an exponential one."""

    def __init__(self, memory: float, mean: float = 0.0, count: float = 0) -> None:
        """It starts as if `count` values had given `mean`: a prior, or a saved state."""
        self.count = min(count, memory)
        self._memory = memory
        self._stat: stats.Mean | stats.EWMean = stats.Mean()
        if count >= memory:
            self._fade_from(mean)
        elif count:
            self._stat.update(mean, count)

    def get(self) -> float:
        return self._stat.get()

    def update(self, value: float) -> None:
        self._stat.update(value)
        if self.count < self._memory:
            self.count += 1
            if self.count >= self._memory:
                self._fade_from(self.get())

    def _fade_from(self, mean: float) -> None:
        self._stat = stats.EWMean(fading_factor=1 / self._memory)
        self._stat.update(mean)


class RunningMeans:
    """Several running means that are updated together."""

    def __init__(self, size: int, memory: int) -> None:
        self._means = [RunningMean(memory) for _ in range(size)]
        self._memory = memory

    @property
    def count(self) -> float:
        return float(self._means[0].count)

    def get(self) -> Floats:
        return np.array([mean.get() for mean in self._means])

    def update(self, values: ArrayLike) -> None:
        """Take one value for each mean. A row with NaN or infinity is dropped: it would persist."""
        row = np.asarray(values, float).tolist()
        if math.isfinite(sum(row)):
            for mean, value in zip(self._means, row, strict=True):
                mean.update(value)

    def state(self) -> State:
        return {"means": self.get(), "count": self.count}

    def restore(self, state: State) -> None:
        saved = zip(self._means, state["means"].tolist(), strict=True)
        self._means = [RunningMean(self._memory, mean, state["count"]) for _, mean in saved]
