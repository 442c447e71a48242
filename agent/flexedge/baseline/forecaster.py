"""One site's baseline: the model's hourly quantiles, brought to the site's step and calibrated."""

import numpy as np
from river import stats

from flexedge.arrays import Floats, Ints, filled, known_mean
from flexedge.baseline.conformal import Calibrator
from flexedge.baseline.features import CONTEXT_H, HORIZON_H, Hourly, build_features
from flexedge.baseline.forecast import Forecast
from flexedge.baseline.model import Model
from flexedge.baseline.weather import WeatherForecast
from flexedge.messages.common import level_key, number
from flexedge.messages.forecast_health import ForecastHealth
from flexedge.quantiles import LEVELS, MEDIAN, interval
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_WARM_H = 7 * 24
_COVERAGE_MEMORY_H = 14 * 24


class Forecaster:
    def __init__(self, model: Model, horizon_h: int, weather: WeatherForecast) -> None:
        self.model = model
        self._horizon_h = horizon_h
        self._weather = weather
        self._calibrator = Calibrator(model.card.residuals)
        self._pending: list[State] = []
        self._scored_until = 0
        self._held = {level: stats.Mean() for level in LEVELS}

    def swap_model(self, model: Model) -> None:
        """Use another model from now on; the old one's residuals say nothing about it."""
        self.model = model
        self._calibrator = Calibrator(model.card.residuals)
        self._pending = []

    def predict(self, history: History, start: int) -> Forecast | None:
        """The forecast from the step at `start`, or None with no load to go by."""
        made = self._forecast(history.until(start), start)
        return made[1] if made else None

    def learn(self, history: History, hour: int) -> Forecast | None:
        """At the top of an hour: score what has come true, and keep a new forecast to score."""
        history = history.until(hour)
        self._score(history, hour)
        made = self._forecast(history, hour)
        if made is None:
            return None
        raw, forecast = made
        # One step stands for each hour, a different one from forecast to forecast.
        leads = np.arange(self._horizon_h)
        rows = leads * history.grid.per_hour + (hour // HOUR_S + 2 * leads) % history.grid.per_hour
        self._pending.append(
            {
                "signal": forecast.signal,
                "start": hour,
                "times": forecast.times[rows],
                "raw": raw[rows],
                "published": forecast.quantiles[rows],
            }
        )
        return forecast

    def health(self) -> ForecastHealth:
        coverage = {
            level_key(level): number(held.get()) if held.n else None
            for level, held in self._held.items()
        }
        return ForecastHealth(model=self.model.card.name, coverage=coverage)

    def _forecast(self, history: History, start: int) -> tuple[Floats, Forecast] | None:
        signal = history.load_signal()
        hourly = self._hourly_quantiles(history, signal, start) if signal else None
        if signal is None or hourly is None:
            return None
        grid = history.grid
        origin = grid.hourly.floor(start)
        times = grid.starts(start, start + self._horizon_h * HOUR_S)
        shape = _shape_within_hours(history, signal, origin)[(times - origin) // grid.step_s]
        raw = hourly[(times - origin) // HOUR_S] + shape[:, None]

        leads_h = (times - start) // HOUR_S
        quantiles = self._calibrator.predict(raw, leads_h, history.calendar.hours(times))
        past = history.normal(signal, origin - CONTEXT_H * HOUR_S, start)
        cold = max(0.0, 1 - np.count_nonzero(~np.isnan(past)) / grid.per_hour / _WARM_H)
        median = quantiles[:, MEDIAN : MEDIAN + 1]
        quantiles = median + (quantiles - median) * (1 + cold)
        if not (past < 0).any():
            quantiles = np.maximum(quantiles, 0.0)

        flags = {
            "warming_up": cold > 0,
            "no_weather": history.latest("outdoor_temp_c", start, 6 * HOUR_S) is None,
        }
        raised = tuple(flag for flag, up in flags.items() if up)
        return raw, Forecast(signal, start, grid.step_s, quantiles, raised)

    def _hourly_quantiles(self, history: History, signal: str, start: int) -> Floats | None:
        origin = history.grid.hourly.floor(start)
        first = origin - CONTEXT_H * HOUR_S
        load = history.hourly(signal, first, origin)
        if np.isnan(load).all():  # In its first hour, a site has only that hour to go by.
            load[-1] = known_mean(history.normal(signal, origin, start))
        signals: list[str] = [*self.model.card.signals]
        others = {s: history.hourly(s, first, origin) for s in {"outdoor_temp_c", *signals}}
        hours = origin + HOUR_S * np.arange(HORIZON_H)
        features = build_features(
            Hourly.of(first, load, others, history.calendar),
            CONTEXT_H,
            signals,
            self._weather.over("outdoor_temp_c", hours, HOUR_S),
        )
        return None if features is None else self.model.predict(features)

    def _score(self, history: History, now: int) -> None:
        signal = history.load_signal()
        self._pending = [made for made in self._pending if made["signal"] == signal]
        if signal is None or not self._pending:
            return
        first = max(self._scored_until, self._pending[0]["start"])
        for hour in range(first, now, HOUR_S):
            # A slow meter's last hour may still come; a day later it is taken as lost.
            late = np.isnan(history.series(signal, hour + HOUR_S - history.grid.step_s, now)).all()
            if late and now - hour <= DAY_S:
                break
            self._score_hour(history, signal, hour)
            self._scored_until = hour + HOUR_S
        self._pending = [m for m in self._pending if m["times"][-1] >= self._scored_until]

    def _score_hour(self, history: History, signal: str, hour: int) -> None:
        span = self.model.card.trained_on
        if span and span[0].timestamp() <= hour < span[1].timestamp():
            return
        due = [
            (made, lead)
            for made in self._pending
            if 0 <= (lead := (hour - made["start"]) // HOUR_S) < len(made["times"])
        ]
        if not due:
            return
        times, raw, published = (
            np.array([made[key][lead] for made, lead in due])
            for key in ("times", "raw", "published")
        )
        load = history.normal_at(signal, times)
        known = ~np.isnan(load)
        if not known.any():
            return
        leads_h: Ints = np.array([lead for _, lead in due])[known]
        local_hour = history.calendar.local_s(hour) % DAY_S // HOUR_S
        self._calibrator.learn(raw[known], published[known], load[known], leads_h, local_hour)
        for level, held in self._held.items():
            low, high = interval(published[known], level)
            held.n = min(held.n, _COVERAGE_MEMORY_H)
            held.update(float(np.mean((low <= load[known]) & (load[known] <= high))))

    def state(self) -> State:
        return {
            "version": 1,
            "model": self.model.card.name,
            "calibrator": self._calibrator.state(),
            "pending": self._pending,
            "scored_until": self._scored_until,
            "held": [[held.get(), held.n] for held in self._held.values()],
        }

    def restore(self, state: State) -> None:
        if state["model"] != self.model.card.name:
            return
        self._calibrator.restore(state["calibrator"])
        self._pending, self._scored_until = state["pending"], state["scored_until"]
        for held, (mean, count) in zip(self._held.values(), state["held"], strict=True):
            if count:
                held.update(mean, count)


def _shape_within_hours(history: History, signal: str, origin: int) -> Floats:
    """How each step has differed from its hour's mean on like days."""
    grid = history.grid
    times = grid.starts(origin, origin + HORIZON_H * HOUR_S)
    if grid.per_hour == 1:
        return np.zeros(len(times))
    loads = history.normal_at(signal, history.like_times(times, 10)).reshape(10, -1, grid.per_hour)
    return filled(known_mean(loads - loads.mean(axis=2, keepdims=True), axis=0)).ravel()
