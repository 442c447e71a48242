"""Online correction: a ridge regression of the model's residuals on recent errors and biases."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean
from flexedge.site.baseline.conformal import spreads
from flexedge.site.baseline.hourly import HourlyForecast
from flexedge.site.baseline.samples import ScoredHours
from flexedge.state import State
from flexedge.stats.running import RunningMean, RunningMeans
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History

#: Each term's prior coefficient, and the prior's precision (its ridge penalty).
_PRIOR, _PRIOR_WEIGHT = np.array(
    [
        (0.0, 100.0),  # The profile of like days, to blend with.
        (0.0, 100.0),  # The model's usual error at this hour of the day.
        (0.0, 100.0),  # Its error over the last day.
        (0.2, 200.0),  # Today's turnout,
        (0.0, 200.0),  # the part of it that the model has seen,
        (0.03, 1000.0),  # and yesterday's.
        (0.3, 3.0),  # The latest step's error, fading in minutes
        (0.3, 3.0),  # and in an hour.
        (0.2, 3.0),  # The error of this hour so far, fading in hours
        (0.1, 10.0),  # and in a day.
    ]
).T
TERMS = len(_PRIOR)
_OCCUPANCY, _WITHIN_HOUR, _LATEST = slice(3, 6), slice(6, 10), slice(6, 8)
_FADES_S = HOUR_S * np.array([0.2, 1.0, 1.5, 8.0])
_MEMORY_H = 60 * 24
_HOUR_BIAS_MEMORY_DAYS = 10
_RECENT_BIAS_MEMORY_H = 24


@dataclass(frozen=True)
class UncorrectedForecast:
    """The model's forecast of some steps, with the terms that may correct it."""

    median_kw: Floats
    fan_kw: Floats
    spread_kw: Floats
    terms_kw: Floats
    #: How much of the latest step's error each of its terms carries to each step.
    carried: Floats


class Corrector:
    def __init__(self, stride_h: int) -> None:
        self._moments = RunningMeans(TERMS * (TERMS + 1), _MEMORY_H // stride_h)
        self._start_biases([0.0] * 24, 0.0)
        self._gains = _PRIOR

    def draft(
        self, made: HourlyForecast, history: History, start: int, times: Ints, hours: Ints
    ) -> UncorrectedForecast:
        """For the steps at `times` and local `hours`, knowing the steps before `start`."""
        step_s, first = history.grid.step_s, made.origin - HOUR_S
        rows, by_hour = (times - first) // HOUR_S, spreads(made.fan_kw)
        spread = by_hour[rows]
        medians = made.median_kw.ravel().astype(float)
        terms, fades = np.zeros((len(times), TERMS)), np.zeros((len(times), len(_FADES_S)))
        terms[:, 0] = made.profile_kw[rows]
        terms[:, 1] = spread * self._hour_biases()[hours]
        terms[:, 2] = spread * self._recent_bias.get()
        terms[:, _OCCUPANCY] = made.occupancy_kw[rows]
        if history.grid.per_hour > 1:  # The model itself has seen only whole hours.
            loads = history.normal(made.signal, first, start)
            errors = loads - medians[: len(loads)]
            if len(known := np.flatnonzero(~np.isnan(errors))):
                this_hour = errors[history.grid.per_hour :]
                so_far = filled(known_mean(this_hour)) * (len(this_hour) * step_s / HOUR_S) ** 0.5
                # Scale the error down for steps whose spread is smaller than this hour's.
                calm = np.minimum(1, spread / by_hour[1])[:, None]
                fades = calm * np.exp((first + known[-1] * step_s - times[:, None]) / _FADES_S)
                terms[:, _WITHIN_HOUR] = fades * np.repeat([errors[known[-1]], so_far], 2)
        medians = medians[(times - first) // step_s]
        return UncorrectedForecast(medians, made.fan_kw[rows], spread, terms, fades[:, :2])

    def predict(self, draft: UncorrectedForecast) -> Floats:
        """Corrected quantiles. What the latest step explains is no longer uncertain."""
        explained = (draft.carried @ self._gains[_LATEST]).clip(0, 0.9)
        median = draft.median_kw + draft.terms_kw @ self._gains
        fan = draft.fan_kw * np.sqrt(1 - explained**2)[:, None]
        return np.asarray(median[:, None] + fan)

    def learn(self, terms: Floats, errors: Floats, hours: ScoredHours) -> None:
        """Update from a few hours' residuals at several leads, and their terms; all in spreads."""
        # Huber's weights, and the like for outlying terms: a spike must not set the gains.
        weights = 1 / np.maximum(1, np.abs(errors) / 2) / np.maximum(1, (terms**2).sum(axis=1) / 9)
        self._moments.update(((terms.T * weights) @ np.column_stack([terms, errors])).ravel())
        by_hour = (hours.shares @ errors.clip(-2.5, 2.5)).tolist()
        for hour, error in zip(hours.local.tolist(), by_hour, strict=True):
            self._hour_bias[hour % 24].update(error)
            self._recent_bias.update(error)
        self._solve()

    def _start_biases(self, by_hour: list[float], recent: float) -> None:
        """Each mean starts at full count, so the first errors weigh no more than later ones."""
        days, hours = _HOUR_BIAS_MEMORY_DAYS, _RECENT_BIAS_MEMORY_H
        self._hour_bias = [RunningMean(days, bias, count=days) for bias in by_hour]
        self._recent_bias = RunningMean(hours, recent, count=hours)

    def _hour_biases(self) -> Floats:
        return np.array([bias.get() for bias in self._hour_bias])

    def _solve(self) -> None:
        sums = self._moments.get().reshape(TERMS, TERMS + 1) * self._moments.count
        self._gains = np.linalg.solve(
            sums[:, :-1] + np.diag(_PRIOR_WEIGHT), sums[:, -1] + _PRIOR_WEIGHT * _PRIOR
        )

    def state(self) -> State:
        return {
            "moments": self._moments.state(),
            "by_hour": self._hour_biases(),
            "lately": self._recent_bias.get(),
        }

    def restore(self, state: State) -> None:
        self._moments.restore(state["moments"])
        self._start_biases(state["by_hour"].tolist(), state["lately"])
        if self._moments.count:
            self._solve()
