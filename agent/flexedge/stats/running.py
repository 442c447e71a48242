"""Running means that slowly forget, and that can be saved."""

from collections.abc import Iterable

import numpy as np
from river import stats

from flexedge.arrays import Floats
from flexedge.state import State


class RunningMeans:
    """Plain means until `memory` values have been seen; from then on old ones fade."""

    def __init__(self, size: int, memory: int) -> None:
        self._means = [stats.Mean() for _ in range(size)]
        self._memory = memory

    @property
    def count(self) -> float:
        return float(self._means[0].n)

    def get(self) -> Floats:
        return np.array([mean.get() for mean in self._means])

    def update(self, values: Iterable[float]) -> None:
        """Take one value for each mean. One NaN would spoil a mean for good, so none gets in."""
        row = np.fromiter(values, float)
        if not np.isfinite(row).all():
            return
        for mean, value in zip(self._means, row.tolist(), strict=True):
            mean.n = min(mean.n, self._memory - 1)
            mean.update(value)

    def state(self) -> State:
        return {"means": self.get(), "count": self.count}

    def restore(self, state: State) -> None:
        self._means = [stats.Mean() for _ in self._means]
        if state["count"]:
            for mean, value in zip(self._means, state["means"].tolist(), strict=True):
                mean.update(value, state["count"])
