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
from flexedge.site.baseline.model import Model
from flexedge.site.baseline.samples import PendingSamples, SampledSteps, sample
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.state import State, Stateful
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

_VERSION = 3
#: With fewer hours of load than a week's, intervals are widened and flagged `warming_up`.
_WARM_H = 7 * 24
#: A step counts as idle ("at rest") when its spread is below this share of the site's usual error.
_AT_REST_SHARE = 0.15
_MODEL_FAULT = "the model gives no usable numbers, so the starter model stands in"


class Forecaster:
    """`predict` changes no state, so what is learned never depends on what is published."""

    #: The signal that it has learned on.
    signal: str | None
    _made: HourlyForecast | None

    def __init__(self, model: Model, horizon_h: int, weather: WeatherForecast) -> None:
        self.model = model
        #: Switches for measuring how much each stage improves the forecast.
        self.correcting = self.calibrating = True
        self._horizon_h = horizon_h
        self._weather = weather
        self.forget()

    def swap_model(self, model: Model) -> None:
        """Use another model from now on; the old one's errors say nothing about it."""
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
        made = self._made_on(history.grid)
        if (
            made is None
            or (made.signal, made.origin) != (signal, origin)
            or made.fingerprint != fingerprint(history, self._weather, signal, origin)
        ):
            made = forecast_hours(self.model, history, self._weather, signal, origin)
        return self._forecast(made, history, start) if made else None

    def learn(self, history: History, hour: int) -> Forecast | None:
        """At the top of an hour: score past forecasts, and run the model for the new hour."""
        history = history.until(hour)
        signal, last = history.load_signal(), self._made_on(history.grid)
        if signal is None:
            return None
        if signal != self.signal or (last and hour < last.origin):  # Relearn from scratch.
            self.forget()
            self.signal = signal
        elif last and last.origin < hour:
            self._keep_sample(last, history, hour)
        self._score(history, signal, hour)
        self._made = made = forecast_hours(self.model, history, self._weather, signal, hour)
        if made and made.by_starter_instead and not (last and last.by_starter_instead):
            log.warning("%s: %s. Train it again.", self.model.source, _MODEL_FAULT)
        return self._forecast(made, history, hour) if made else None

    def health(self) -> ForecastHealth:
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
        self._made = None
        self._corrector = Corrector()
        self._calibrator = Calibrator(self.model.residuals)
        self._samples = PendingSamples()
        self._accuracy = AccuracyMonitor()

    def _made_on(self, grid: Grid) -> HourlyForecast | None:
        """The last hourly forecast, unless the step or the zone has changed since it was stored."""
        made = self._made
        if made is None or grid.hourly.floor(made.origin) != made.origin:
            return None
        return made if made.median_kw.shape[1] == grid.per_hour else None

    def _forecast(self, made: HourlyForecast, history: History, start: int) -> Forecast:
        times = history.grid.starts(start, start + self._horizon_h * HOUR_S)
        quantiles = self._issue(made, history, start, times, np.ones_like(times)).published_kw
        flags = {
            "warming_up": made.known_h < _WARM_H,
            "no_weather": history.latest("outdoor_temp_c", start, 6 * HOUR_S) is None,
            "drift": self._accuracy.drift() is not None,
            "model_fault": made.by_starter_instead,
        }
        raised = tuple(flag for flag, up in flags.items() if up)
        return Forecast(made.signal, start, history.grid.step_s, quantiles, raised)

    def _issue(
        self, made: HourlyForecast, history: History, start: int, times: Ints, weights: Ints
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
        return SampledSteps(
            times, buckets, weights, draft.median_kw, draft.terms_kw, unit, corrected, published
        )

    def _keep_sample(self, made: HourlyForecast, history: History, now: int) -> None:
        """Keep a sample of `made` to score later.

        Nothing has been learned since `made`, so this equals what was published in its hour.
        """
        stands_for_h = (now - made.origin) // HOUR_S
        start, times, weights = sample(history.grid, made.origin, self._horizon_h, stands_for_h)
        if len(times):
            self._samples.add(self._issue(made, history, start, times, weights))

    def _score(self, history: History, signal: str, now: int) -> None:
        span = self.model.card.trained_on
        for hour, entries, load in self._samples.settle(history, signal, now):
            day, local_hour = divmod(history.calendar.local_s(hour) // HOUR_S, DAY_S // HOUR_S)
            unit = entries.unit_kw
            errors = (load - entries.model_kw) / unit
            self._corrector.learn(entries.terms_kw / unit[:, None], errors, local_hour)
            if span and span[0].timestamp() - HOUR_S < hour < span[1].timestamp():
                continue  # The model was trained on this hour, so its residual is optimistic.
            self._calibrator.learn(
                entries.corrected_kw, entries.published_kw, load, entries.buckets, local_hour
            )
            working = bool(history.calendar.working(np.array([day]))[0])
            self._accuracy.learn(entries, load, hour, day, working)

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
            "made": vars(self._made) if self._made else None,
            **{name: part.state() for name, part in self._parts().items()},
        }

    def restore(self, state: State) -> None:
        """State that was saved for another model or state version is discarded."""
        self.forget()
        if (state["version"], state["model"]) != (_VERSION, self.model.digest):
            return
        self.signal = state["signal"]
        self._made = HourlyForecast(**state["made"]) if state["made"] else None
        for name, part in self._parts().items():
            part.restore(state[name])
