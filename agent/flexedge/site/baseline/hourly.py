"""The model's forecast from the top of one hour, laid out on the site's own steps."""

import zlib
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, filled, known_mean, ratio
from flexedge.site.baseline.context import context_of, hvac_before_its_meter
from flexedge.site.baseline.days import CONTEXT_H, HORIZON_H, MEMORY_H, YEAR_H
from flexedge.site.baseline.features import Features, build_features
from flexedge.site.baseline.last_year import HourlyLoads
from flexedge.site.baseline.model import Model
from flexedge.site.baseline.occupancy import occupancy_terms
from flexedge.site.baseline.weather_features import DRIVERS
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: A forecast this many usual errors (`scale_kw`) from the like-day profile is a model fault.
_ABSURD = 1000.0

_LIKE_DAYS = 10


@dataclass(frozen=True)
class HourlyForecast:
    """Serves every step of the hour that starts at `origin`. Row 0 is the hour before it."""

    signal: str
    origin: int
    #: Changes with the recent load and with the weather forecast.
    fingerprint: int
    #: [1 + hours, steps in an hour]
    median_kw: Floats
    #: [1 + hours, QUANTILES]: how far each quantile of a step lies from its median.
    fan_kw: Floats
    #: [1 + hours]: how far the plain profile of like days lies from the median.
    profile_kw: Floats
    #: [1 + hours, OCCUPANCY_TERMS]
    occupancy_kw: Floats
    scale_kw: float
    mean_kw: float
    known_h: int
    exports: bool
    by_starter_instead: bool


def fingerprint(history: History, weather: WeatherForecast, signal: str, origin: int) -> int:
    recent = filled(history.normal(signal, origin - 2 * DAY_S, origin), -1.0)
    return zlib.crc32(recent.tobytes(), weather.fingerprint)


def forecast_hours(
    model: Model,
    history: History,
    weather: WeatherForecast,
    last_year: HourlyLoads,
    signal: str,
    origin: int,
    hours: int,
) -> HourlyForecast | None:
    channels: list[str] = [*model.card.signals]
    others = [s for s in dict.fromkeys([*DRIVERS, *channels]) if history.has(s)]
    hourly = context_of(history, signal, others, origin)
    year_ago = hourly.local_hours - YEAR_H
    hourly.last_year[:] = filled(
        *(one.at(signal, year_ago) for one in (last_year, model.last_year))
    )
    load = hourly.load
    known_h = int(np.count_nonzero(~np.isnan(load[-CONTEXT_H:])))
    seen_until = origin if known_h else origin + HOUR_S
    if not known_h:  # In its first hour, a site has only that hour to go by.
        load[-1] = known_mean(history.normal(signal, origin, seen_until))
    if signal == "hvac_kw":
        load[:] = hvac_before_its_meter(history, load, origin)
    part_s = max(history.grid.step_s, HOUR_S // 4)
    parts = np.arange(origin, origin + HORIZON_H * HOUR_S, part_s)
    foreseen = {
        s: weather.over(s, parts, part_s).reshape(HORIZON_H, -1).mean(axis=1)
        for s in DRIVERS
        if s in others or s == "outdoor_temp_c"
    }
    features = build_features(hourly, MEMORY_H, channels, foreseen)
    if features is None:
        return None
    quantiles = _sound_prediction(model, features, hours)
    failed = quantiles is None
    if failed and model.fallback:
        quantiles = _sound_prediction(model.fallback, features, hours)
    if quantiles is None:
        return None

    means = np.append(filled(load[-1], quantiles[0, MEDIAN]), quantiles[:, MEDIAN])
    course, variance = course_within_hours(history.until(origin), signal, origin - HOUR_S, means)
    # Widen the hourly quantiles by the variance of single steps around the intra-hour shape.
    fan = (quantiles - quantiles[:, MEDIAN, None])[[0, *range(hours)]]
    fan = np.sign(NORMAL_SCORES) * np.sqrt(fan**2 + variance[:, None] * NORMAL_SCORES**2)
    mean_kw = float(known_mean(load[-CONTEXT_H:]))
    # A full building is taken to add the load's usual swing; the correction learns what share.
    swing_kw = 2 * known_mean(np.abs(load[-CONTEXT_H:] - mean_kw))
    occupancy_kw = swing_kw * occupancy_terms(history, origin)[[0, *range(hours)]]
    return HourlyForecast(
        signal=signal,
        origin=origin,
        fingerprint=fingerprint(history, weather, signal, origin),
        median_kw=(means[:, None] + course).astype(np.float32),
        fan_kw=fan.astype(np.float32),
        profile_kw=np.append(0, features.reference_kw[:hours] - means[1:]).astype(np.float32),
        occupancy_kw=occupancy_kw.astype(np.float32),
        scale_kw=features.scale_kw,
        mean_kw=mean_kw,
        known_h=known_h,
        exports=bool((history.normal(signal, origin - 14 * DAY_S, seen_until) < 0).any()),
        by_starter_instead=failed,
    )


def _sound_prediction(model: Model, features: Features, hours: int) -> Floats | None:
    try:
        quantiles = model.predict(features, hours)
    except Exception:  # onnxruntime's errors share no base of their own.
        return None
    strayed = np.abs(quantiles - features.reference_kw[:hours, None]).max()
    return quantiles if strayed < _ABSURD * features.scale_kw else None


def course_within_hours(
    history: History, signal: str, start: int, means_kw: Floats
) -> tuple[Floats, Floats]:
    """How each step differs from its hour's mean, and each hour's variance around that.

    The shape comes from like days where they agree, as at a timed start. Where they do not, as with
    a compressor that cycles, it is the slope between the neighbouring hours.
    """
    grid = history.grid
    if grid.per_hour == 1:
        return np.zeros((len(means_kw), 1)), np.zeros(len(means_kw))
    hours = history.like_times(start + HOUR_S * np.arange(len(means_kw)), _LIKE_DAYS)
    loads = history.normal_at(signal, hours[..., None] + grid.step_s * np.arange(grid.per_hour))
    loads[np.isnan(loads).mean(axis=2) >= 0.5] = np.nan
    departures = loads - known_mean(loads, axis=2)[..., None]
    days = (~np.isnan(departures)).any(axis=2).sum(axis=0)

    place = (np.arange(grid.per_hour) + 0.5) / grid.per_hour - 0.5
    slope = _gentle_slopes(means_kw)[:, None] * place
    usual = filled(known_mean(departures, axis=0), slope)
    scatter = known_mean(known_mean((departures - usual) ** 2, axis=2), axis=0)
    variance = ratio(scatter * days, days - 1)
    if np.isnan(variance).any():
        variance = filled(variance, _recent_variance(history, signal, start + HOUR_S))
    # James-Stein shrinkage: keep the share of the like days' shape that exceeds sampling noise.
    chance = ratio(variance, days)
    trust = filled(1 - ratio(chance, ((usual - slope) ** 2).mean(axis=1))).clip(0, 1)
    return slope + trust[:, None] * (usual - slope), variance + trust * filled(chance)


def _gentle_slopes(means: Floats) -> Floats:
    """The smaller of the changes to either neighbour, so that a jump tilts neither side of it."""
    changes = np.diff(means, prepend=means[0], append=means[-1])
    before, after = changes[:-1], changes[1:]
    return np.where(before * after > 0, np.where(abs(before) < abs(after), before, after), 0.0)


def _recent_variance(history: History, signal: str, end: int) -> float:
    loads = history.normal(signal, end - 48 * HOUR_S, end).reshape(48, -1)
    return float(filled(known_mean((loads - known_mean(loads, axis=1)[:, None]) ** 2)))
