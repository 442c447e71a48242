"""One site's baseline: the model's forecast, corrected by the site's errors and calibrated."""

import logging

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.messages.common import level_key, number
from flexedge.messages.status import ForecastHealth
from flexedge.site.baseline.accuracy import AccuracyMonitor
from flexedge.site.baseline.conformal import Calibrator, buckets_of
from flexedge.site.baseline.correction import Corrector
from flexedge.site.baseline.forecast import Forecast
from flexedge.site.baseline.hourly import HourlyForecast, fingerprint, forecast_hours
from flexedge.site.baseline.last_year import HourlyLoads
from flexedge.site.baseline.model import Model
from flexedge.site.baseline.samples import (
    PendingSamples,
    SampledSteps,
    ScoredHours,
    sample,
    stride_h,
)
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.state import State, Stateful
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

CATCH_UP_S = 28 * DAY_S

_VERSION, _FIRST_RELEASED_VERSION = 4, 3
#: With fewer hours of load than a week's, intervals are widened and flagged `warming_up`.
_WARM_H = 7 * 24
#: A step counts as idle ("at rest") when its spread is below this share of the site's usual error.
_AT_REST_SHARE = 0.15
_MODEL_FAULT = "the model gives no usable numbers, so the starter model stands in"


class Forecaster:
    """`predict` changes no state, so what is learned never depends on what is published."""

    #: The signal that it has learned on.
    signal: str | None
    #: The hour up to which it has learned.
    _learned: int | None
    #: The forecast of the last turn, which is yet to be sampled.
    _made: HourlyForecast | None
    #: The newest forecast, which serves the other steps of its hour.
    _served: HourlyForecast | None
    _health: ForecastHealth | None

    def __init__(self, model: Model, horizon_h: int, weather: WeatherForecast) -> None:
        self.model = model
        #: Switches for measuring how much each stage improves the forecast.
        self.correcting = self.calibrating = True
        self._horizon_h, self._stride_h = horizon_h, stride_h(horizon_h)
        self._weather = weather
        #: A record of the site and not of the model, so it is stored apart and never forgotten.
        self.last_year = HourlyLoads()
        self.forget()

    def swap_model(self, model: Model) -> None:
        """Use another model from now on; `learn` then tries it on the last weeks."""
        changed = model.digest != self.model.digest
        self.model = model
        if changed:
            self.forget()

    def predict(self, history: History, start: int) -> Forecast | None:
        """The forecast from the step at `start`, or None with no load to go by."""
        history = history.until(start)
        signal, origin = history.load_signal(), history.grid.hourly.floor(start)
        if signal is None:
            return None
        made, wanted = self._served, (signal, origin)
        if (
            made is None
            or (made.signal, made.origin) != wanted
            or made.fingerprint != fingerprint(history, self._weather, *wanted)
        ):
            made = self._run(history, signal, origin)
            # A site's first hour has only its own steps to go by, so each of them counts.
            if made and made.known_h and origin >= (self._served or made).origin:
                self._served = made
        return self._forecast(made, history, start) if made else None

    @property
    def has_learned(self) -> bool:
        return self._learned is not None

    def is_due(self, hour: int) -> bool:
        """Whether `learn` has anything to do at this hour."""
        return self._learned is None or not self._learned <= hour < self._next_turn(self._learned)

    def learn(self, history: History, hour: int) -> None:
        """Every few hours up to this one: score past forecasts, and make one to score later.

        After an import, an outage or a change of model, it goes through the last four weeks.
        """
        signal = history.until(hour).load_signal()
        if signal is None:
            return
        if signal != self.signal or hour < (self._learned or 0):
            self.forget()
            self.signal = signal
        first = hour - CATCH_UP_S
        if self._learned is not None:
            first = max(first, history.grid.hourly.floor(self._learned))
        for turn in range(self._next_turn(first), hour + 1, self._stride_h * HOUR_S):
            self._take_turn(history.until(turn), signal, turn)
        self._learned = hour

    def _next_turn(self, hour: int) -> int:
        return hour + (self._stride_h - hour // HOUR_S % self._stride_h) * HOUR_S

    def _take_turn(self, history: History, signal: str, hour: int) -> None:
        last, self._health = self._made_on(history.grid), None
        if last:
            self._keep_sample(last, history)
        self._score(history, signal, hour)
        self.last_year.learn(history, hour)
        self._made = self._served = made = self._run(history, signal, hour)
        if made and made.by_starter_instead and not (last and last.by_starter_instead):
            log.warning("%s: %s. Train it again.", self.model.source, _MODEL_FAULT)

    def _run(self, history: History, signal: str, origin: int) -> HourlyForecast | None:
        hours = self._horizon_h + 1  # A forecast may start anywhere inside the first.
        return forecast_hours(
            self.model, history, self._weather, self.last_year, signal, origin, hours
        )

    def health(self) -> ForecastHealth:
        if self._health is None:
            self._health = self._assess()
        return self._health

    def _assess(self) -> ForecastHealth:
        reason = self._accuracy.retrain_reason(self.model.card.trained_on is not None)
        if self._made and self._made.by_starter_instead:
            reason = _MODEL_FAULT
        drift = self._accuracy.drift()
        return ForecastHealth(
            model=self.model.card.name,
            model_digest=self.model.digest,
            coverage={level_key(k): number(held) for k, held in self._accuracy.coverage().items()},
            skill=number(self._accuracy.skill()),
            drift_detected=None if drift is None else utc(drift),
            retrain=reason is not None,
            retrain_reason=reason,
        )

    def forget(self) -> None:
        """Reset all that was learned from the site's data."""
        self.signal = None
        self._made = self._served = self._learned = self._health = None
        self._corrector = Corrector(self._stride_h)
        self._calibrator = Calibrator(self.model.residuals)
        self._samples = PendingSamples()
        self._accuracy = AccuracyMonitor()

    def _made_on(self, grid: Grid) -> HourlyForecast | None:
        """The last hourly forecast, unless the step, zone or horizon has changed since."""
        made = self._made
        if made is None or grid.hourly.floor(made.origin) != made.origin:
            return None
        return made if made.median_kw.shape == (self._horizon_h + 2, grid.per_hour) else None

    def _forecast(self, made: HourlyForecast, history: History, start: int) -> Forecast:
        times = history.grid.starts(start, start + self._horizon_h * HOUR_S)
        quantiles = self._issue(made, history, start, times).published_kw
        flags = {
            "warming_up": made.known_h < _WARM_H,
            "no_weather": history.latest("outdoor_temp_c", start, 6 * HOUR_S) is None,
            "drift": self._accuracy.drift() is not None,
            "model_fault": made.by_starter_instead,
        }
        raised = tuple(flag for flag, up in flags.items() if up)
        return Forecast(made.signal, start, history.grid.step_s, quantiles, raised)

    def _issue(
        self, made: HourlyForecast, history: History, start: int, times: Ints
    ) -> SampledSteps:
        """Every stage of the forecast that is issued at `start`, for the steps at `times`."""
        hours = history.calendar.hours(times)
        draft = self._corrector.draft(made, history, start, times, hours)
        corrected: Floats = draft.median_kw[:, None] + draft.fan_kw
        if self.correcting:
            corrected = self._corrector.predict(draft)
        at_rest = draft.spread_kw < _AT_REST_SHARE * made.scale_kw
        buckets = buckets_of((times - start) // HOUR_S, draft.median_kw > made.mean_kw, at_rest)
        published = corrected
        if self.calibrating:
            published = self._calibrator.predict(corrected, buckets, hours)
            if made.known_h < _WARM_H:
                median = published[:, MEDIAN, None]
                published = median + (published - median) * (2 - made.known_h / _WARM_H)
        if not made.exports:
            published = np.maximum(published, 0.0)
        unit = np.hypot(draft.spread_kw, 0.3 * made.scale_kw)
        return SampledSteps(times, buckets, draft.median_kw, draft.terms_kw, unit, published)

    def _keep_sample(self, made: HourlyForecast, history: History) -> None:
        """Nothing has been learned since `made`, so this equals what was published in its hour."""
        start, times = sample(history.grid, made.origin, self._horizon_h)
        self._samples.add(self._issue(made, history, start, times))

    def _score(self, history: History, signal: str, now: int) -> None:
        if (settled := self._samples.settle(history, signal, now)) is None:
            return
        entries, load = settled
        hours, unit = ScoredHours.of(entries, history), entries.unit_kw
        errors = (load - entries.model_kw) / unit
        self._corrector.learn(entries.terms_kw / unit[:, None], errors, hours)
        if span := self.model.card.trained_on:  # Residuals of those hours are optimistic.
            is_new = (entries.times < span[0].timestamp()) | (entries.times >= span[1].timestamp())
            if not is_new.any():
                return
            entries, load = entries.where(is_new), load[is_new]
            hours = ScoredHours.of(entries, history)
        of_day, shares = history.calendar.hours(entries.times), hours.shares.sum(axis=0)
        self._calibrator.learn(entries.published_kw, load, entries.buckets, of_day, shares)
        self._accuracy.learn(entries, load, hours, history.calendar.working(hours.local // 24))

    def _parts(self) -> dict[str, Stateful]:
        return {
            "corrector": self._corrector,
            "calibrator": self._calibrator,
            "ledger": self._samples,
            "watch": self._accuracy,
        }

    def state(self) -> State:
        return {
            "version": _VERSION,
            "model": self.model.digest,
            "signal": self.signal,
            "learned": self._learned,
            "made": vars(self._made) if self._made else None,
            **{name: part.state() for name, part in self._parts().items()},
        }

    def restore(self, state: State) -> None:
        """What was saved for another model or state version is learned anew from the history."""
        self.forget()
        if state["model"] != self.model.digest:
            return
        self.signal = state["signal"]
        if state["version"] == _FIRST_RELEASED_VERSION:  # It knows of drift before the last weeks.
            self._accuracy.restore(state["watch"])
        if state["version"] != _VERSION:
            return
        self._learned = state["learned"]
        self._made = HourlyForecast(**state["made"]) if state["made"] else None
        for name, part in self._parts().items():
            part.restore(state[name])
