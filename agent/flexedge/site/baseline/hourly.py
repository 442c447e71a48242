"""The model's forecast from the top of one hour, laid out on the site's own steps."""

import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.site.baseline.features import CONTEXT_H, HORIZON_H, Features, Hourly, build_features
from flexedge.site.baseline.model import Model
from flexedge.site.baseline.weather_features import DRIVERS
from flexedge.site.baseline.within_hour import course_within_hours
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: No sound model strays this many usual errors from the profile of like days.
_ABSURD = 1000.0


@dataclass(frozen=True)
class HourlyForecast:
    """Serves every step of the hour that starts at `origin`. Row 0 is the hour before it."""

    signal: str
    origin: int
    #: Changes with the recent load and with the weather forecast.
    fingerprint: int
    #: [1 + HORIZON_H, steps in an hour]
    median_kw: Floats
    #: [1 + HORIZON_H, QUANTILES]: how far each quantile of a step lies from its median.
    fan_kw: Floats
    #: [1 + HORIZON_H]: how far the plain profile of like days lies from the median.
    profile_kw: Floats
    scale_kw: float
    mean_kw: float
    known_h: int
    exports: bool
    by_starter_instead: bool


def fingerprint(history: History, weather: WeatherForecast, signal: str, origin: int) -> int:
    recent = filled(history.normal(signal, origin - 2 * DAY_S, origin), -1.0)
    return zlib.crc32(recent.tobytes(), weather.fingerprint)


def forecast_hours(
    model: Model, history: History, weather: WeatherForecast, signal: str, origin: int
) -> HourlyForecast | None:
    first = origin - CONTEXT_H * HOUR_S
    load = history.hourly(signal, first, origin)
    known_h = int(np.count_nonzero(~np.isnan(load)))
    if not known_h:  # In its first hour, a site has only that hour to go by.
        load[-1] = known_mean(history.normal(signal, origin, origin + HOUR_S))
    channels: list[str] = [*model.card.signals]
    wanted = [s for s in dict.fromkeys([*DRIVERS, *channels]) if history.has(s)]
    others = {s: history.hourly(s, first, origin) for s in wanted}
    part_s = max(history.grid.step_s, HOUR_S // 4)
    parts = np.arange(origin, origin + HORIZON_H * HOUR_S, part_s)
    foreseen = {
        s: weather.over(s, parts, part_s).reshape(HORIZON_H, -1).mean(axis=1)
        for s in DRIVERS
        if s in others or s == "outdoor_temp_c"
    }
    hourly = Hourly.of(first, load, others, history.calendar)
    features = build_features(hourly, CONTEXT_H, channels, other_forecasts=foreseen)
    if features is None:
        return None
    quantiles = _sound_prediction(model, features)
    failed = quantiles is None
    if quantiles is None and (quantiles := _sound_prediction(_starter(), features)) is None:
        return None

    means = np.append(filled(load[-1], quantiles[0, MEDIAN]), quantiles[:, MEDIAN])
    course, variance = course_within_hours(history.until(origin), signal, origin - HOUR_S, means)
    # A step is less sure than its hour's mean, by its scatter around the hour's course.
    fan = (quantiles - quantiles[:, MEDIAN, None])[[0, *range(HORIZON_H)]]
    fan = np.sign(NORMAL_SCORES) * np.sqrt(fan**2 + variance[:, None] * NORMAL_SCORES**2)
    return HourlyForecast(
        signal=signal,
        origin=origin,
        fingerprint=fingerprint(history, weather, signal, origin),
        median_kw=(means[:, None] + course).astype(np.float32),
        fan_kw=fan.astype(np.float32),
        profile_kw=np.append(0, features.reference_kw - means[1:]).astype(np.float32),
        scale_kw=features.scale_kw,
        mean_kw=float(known_mean(load)),
        known_h=known_h,
        exports=bool((history.normal(signal, origin - 14 * DAY_S, origin + HOUR_S) < 0).any()),
        by_starter_instead=failed,
    )


def _sound_prediction(model: Model, features: Features) -> Floats | None:
    try:
        quantiles = model.predict(features)
    except Exception:  # onnxruntime's errors share no base of their own.
        return None
    strayed = np.abs(quantiles - features.reference_kw[:, None]).max()
    return quantiles if strayed < _ABSURD * features.scale_kw else None


@cache
def _starter() -> Model:
    return Model()
