"""The baseline's recent accuracy: its coverage, drift, and whether retraining would help."""

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.site.baseline.samples import SampledSteps, ScoredHours
from flexedge.state import State
from flexedge.stats.quantiles import LEVELS, MEDIAN
from flexedge.stats.running import RunningMeans
from flexedge.timeline.grid import DAY_S

_COVERAGE_MEMORY_H = 14 * 24
_SKILL_MEMORY_H = 28 * 24
_USUAL_MEMORY_DAYS = 20
_FEWEST_DAYS = 4
_FEWEST_HOURS = 8
#: Page's CUSUM test on the log of each day's error over the usual one. A day adds its excess over
#: the slack, up to a cap, so that an alarm takes three bad days or more and never one odd holiday.
_SLACK, _CAP, _ALARM = 0.4, 0.8, 2.0
_DRIFT_SHOWN_S = 14 * DAY_S
#: Retraining is advised if the online correction removes this share of the model's error.
_TELLING_GAIN = 0.08


class DriftDetector:
    """Raises an alarm when the forecast has been far worse than usual for days."""

    def __init__(self) -> None:
        self._usual = [RunningMeans(1, _USUAL_MEMORY_DAYS) for _ in ("days off", "working days")]
        self._today = RunningMeans(1, 25)
        self._day, self._working, self._evidence = 0, False, 0.0

    def learn(self, error_kw: float, day: int, working: bool) -> bool:
        """Take one hour's absolute error; true when the day that it ends raised the alarm."""
        alarm = False
        if day > self._day:
            alarm = self._today.count >= _FEWEST_HOURS and self._judge(self._today.get()[0])
            self._today, self._day, self._working = RunningMeans(1, 25), day, working
        self._today.update([error_kw])
        return alarm

    def _judge(self, error_kw: float) -> bool:
        # An idle plant has errors near zero on days off; the floor keeps their ratios meaningful.
        floor_kw = 0.2 * max(np.exp(u.get()[0]) if u.count else 0 for u in self._usual) + 1e-6
        usual = self._usual[self._working]
        if usual.count >= _FEWEST_DAYS:
            excess = np.log((error_kw + floor_kw) / (np.exp(usual.get()[0]) + floor_kw)) - _SLACK
            self._evidence = max(0.0, self._evidence + min(float(excess), _CAP))
        usual.update([np.log(error_kw + 1e-6)])
        if alarm := self._evidence >= _ALARM:
            # Relearn the usual error from here on, so that one change raises only one alarm.
            self._usual = [RunningMeans(1, _USUAL_MEMORY_DAYS) for _ in self._usual]
            self._evidence = 0.0
        return alarm

    def state(self) -> State:
        return {
            "means": [means.state() for means in (*self._usual, self._today)],
            "test": [self._day, self._working, self._evidence],
        }

    def restore(self, state: State) -> None:
        for means, saved in zip((*self._usual, self._today), state["means"], strict=True):
            means.restore(saved)
        self._day, self._working, self._evidence = state["test"]


class AccuracyMonitor:
    def __init__(self) -> None:
        self._held = RunningMeans(len(LEVELS), _COVERAGE_MEMORY_H)
        self._errors = RunningMeans(3, _SKILL_MEMORY_H)
        self._drift = DriftDetector()
        self._drifted_at: int | None = None
        self._hour = 0

    def learn(
        self, entries: SampledSteps, load: Floats, hours: ScoredHours, working: Bools
    ) -> None:
        published = entries.published_kw
        lows, highs = published[:, MEDIAN - 1 :: -1], published[:, MEDIAN + 1 :]
        held = hours.shares @ ((lows <= load[:, None]) & (load[:, None] <= highs))
        profile = entries.model_kw + entries.terms_kw[:, 0]
        errors = hours.shares @ np.abs(load - [published[:, MEDIAN], entries.model_kw, profile]).T
        for at, start in enumerate(hours.starts.tolist()):
            self._held.update(held[at])
            self._errors.update(errors[at])
            self._hour = max(self._hour, start)
            if self._drift.learn(errors[at, 0], int(hours.local[at]) // 24, bool(working[at])):
                self._drifted_at = start

    def coverage(self) -> dict[float, float | None]:
        held = self._held.get().tolist() if self._held.count else [None] * len(LEVELS)
        return dict(zip(LEVELS, held, strict=True))

    def skill(self) -> float | None:
        """The share of the plain profile's error that the published median avoids."""
        published, _, profile = self._errors.get()
        return float(1 - published / profile) if self._errors.count >= 24 and profile > 0 else None

    def drift(self) -> int | None:
        """When drift was last detected, if lately."""
        lately = self._drifted_at is not None and self._hour - self._drifted_at < _DRIFT_SHOWN_S
        return self._drifted_at if lately else None

    def retrain_reason(self, trained_on_site: bool) -> str | None:
        if self.drift() is not None:  # Too little data since the change to retrain on.
            return None
        if trained_on_site and self._drifted_at is not None:
            return "the building has changed since the model was trained"
        published, model, profile = self._errors.get()
        if self._errors.count < _SKILL_MEMORY_H or profile < 1e-3:
            return None
        if model > 1.05 * profile:
            return "for weeks the model has done worse than the mean of like days"
        if published < (1 - _TELLING_GAIN) * model:
            return "for weeks the model has made errors that repeat"
        return None

    def state(self) -> State:
        return {
            "held": self._held.state(),
            "errors": self._errors.state(),
            "drift": self._drift.state(),
            "drifted_at": self._drifted_at,
            "hour": self._hour,
        }

    def restore(self, state: State) -> None:
        self._held.restore(state["held"])
        self._errors.restore(state["errors"])
        self._drift.restore(state["drift"])
        self._drifted_at, self._hour = state["drifted_at"], state["hour"]
