"""Calibrates the fleet's baseline from members' error correlations and the total's errors."""

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, ratio
from flexedge.state import State
from flexedge.stats.quantiles import LEVELS, MEDIAN, QUANTILES, conformal_ranks
from flexedge.stats.running import RunningMean

_WINDOW = 28 * 24
_FEWEST = 72
# A new member starts as fully correlated with the others, with the weight of a day of data.
_PRIOR_HOURS = 24
_LARGEST_SCORE = 4.0
# How fast the quantiles are adjusted to their misses. Faster follows errors that last only hours,
# which widens the intervals; slower lags behind a real change.
_RATE = 0.006
_PART_RATE = 0.004
_DAY_PARTS = 4
_TAIL_PACE = np.sqrt(0.05 / np.minimum(QUANTILES, 1 - QUANTILES))


class FleetCalibrator:
    """Calibration for one range of lead times. A member's slot is its index in the arrays."""

    def __init__(self) -> None:
        self._hours = 0
        self._mean_correlation = RunningMean(_WINDOW, 1.0, count=_PRIOR_HOURS)
        self._correlation = np.ones(0)
        self._seen = np.zeros(0)
        #: By hour: the total's error over the summed spreads, and `Pool.concentration`.
        self._window = np.zeros((0, 2))
        self._held = np.zeros((0, len(LEVELS)), dtype=bool)
        self._steering = np.zeros((_DAY_PARTS + 1, len(QUANTILES)))

    @property
    def mean_correlation(self) -> float:
        return self._mean_correlation.get()

    @property
    def calibrated(self) -> bool:
        return len(self._window) >= _FEWEST

    def correlation(self, slots: Ints) -> Floats:
        """Each member's mean correlation with the others, weighted by their spreads."""
        return np.clip(self._correlation[slots], -1, 1)

    def coverage(self) -> list[float | None]:
        """How often the total has lately fallen inside its interval, by level."""
        return self._held.mean(axis=0).tolist() if len(self._held) else [None] * len(LEVELS)

    def admit(self, slot: int) -> None:
        if slot >= len(self._seen):
            self._correlation = np.pad(self._correlation, (0, slot + 1), constant_values=1)
            self._seen = np.pad(self._seen, (0, slot + 1))
        self._correlation[slot], self._seen[slot] = 1.0, 0

    def predict(self, hours: Ints) -> Floats:
        """The QUANTILES of the total's error in standard deviations, for each local hour."""
        error, concentration = self._window.T
        shared = np.clip(self.mean_correlation, 0, 1)
        scores = np.sort(error / np.sqrt(concentration + shared * (1 - concentration)))
        table = scores[np.clip(conformal_ranks(len(scores), QUANTILES), 1, len(scores)) - 1]
        table = table + self._steering[-1] + self._steering[hours * _DAY_PARTS // 24]
        table[:, :MEDIAN] = np.minimum(np.sort(table[:, :MEDIAN]), 0)
        table[:, MEDIAN:] = np.maximum(np.sort(table[:, MEDIAN:]), 0)
        table[:, MEDIAN] = 0
        return np.asarray(table)

    def learn_members(self, slots: Ints, errors: Floats, spreads: Floats) -> None:
        """Learn from one step's errors in kW, given the spreads that were forecast for it."""
        scores = np.clip(filled(ratio(errors, spreads)), -_LARGEST_SCORE, _LARGEST_SCORE)
        others = ratio(scores @ spreads - scores * spreads, spreads.sum() - spreads - 1e-9)
        together = np.where(spreads > 0, scores * others, np.nan)
        told = ~np.isnan(together)
        if not told.any():
            return
        slots, together, spreads = slots[told], together[told], spreads[told]
        self._seen[slots] += 1
        gain = 1 / np.minimum(self._seen[slots] + _PRIOR_HOURS, _WINDOW)
        self._correlation[slots] += gain * (together - self._correlation[slots])
        self._hours += 1
        self._mean_correlation.update(float(known_mean(together * spreads) / spreads.mean()))

    def learn_total(self, error: float, concentration: float, below: Floats, hour: int) -> None:
        """Learn from the total's error, and from which published quantiles it fell below."""
        if self.calibrated:
            surprise = (QUANTILES - below) * _TAIL_PACE * 4
            self._steering[-1] += _RATE * surprise
            self._steering[hour * _DAY_PARTS // 24] += _PART_RATE * surprise
            np.clip(self._steering, -3, 3, out=self._steering)
        self._window = np.vstack([self._window[1 - _WINDOW :], [error, concentration]])
        held = (below[:MEDIAN] < 0.5)[::-1] & (below[MEDIAN + 1 :] > 0.5)
        self._held = np.vstack([self._held[1 - _WINDOW :], held])

    def state(self) -> State:
        return {
            "hours": self._hours,
            "mean_correlation": self.mean_correlation,
            "correlation": self._correlation,
            "seen": self._seen,
            "window": self._window,
            "held": self._held,
            "steering": self._steering,
        }

    def restore(self, state: State) -> None:
        self._hours = state["hours"]
        count = self._hours + _PRIOR_HOURS
        self._mean_correlation = RunningMean(_WINDOW, state["mean_correlation"], count)
        self._correlation, self._seen = state["correlation"], state["seen"]
        self._window, self._held = state["window"], state["held"]
        self._steering = state["steering"]
