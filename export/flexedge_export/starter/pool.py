"""Training rows drawn from many buildings, with the faults of real sites mixed in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean
from flexedge.site.baseline.features import CONTEXT_H, HORIZON_H, HourlyHistory, build_features
from flexedge.site.baseline.weather_features import DRIVERS

_ROWS_PER_ORIGIN = 14
_FIRST_ORIGIN = 14 * 24
# Holidays are oversampled: they are rare, but cause a large share of the squared error.
_HOLIDAY_SHARE = 0.08
# Most sites forecast one day ahead.
_LEAD_ODDS = np.where(np.arange(HORIZON_H) < 25, 3.0, 1.0)


@dataclass(frozen=True)
class Rows:
    """One row per forecast hour: its features, and the actual load in the model's units."""

    future: Floats
    target: Floats
    lead_h: Ints

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(
            np.concatenate([part.future for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.lead_h for part in parts]),
        )


def blends(
    buildings: Sequence[HourlyHistory], count: int, rng: np.random.Generator
) -> list[HourlyHistory]:
    """Weighted sums of random pairs of buildings, which must share their hours and weather."""
    blended = []
    for _ in range(count):
        one, other = (buildings[place] for place in rng.integers(len(buildings), size=2))
        share = rng.uniform(0.2, 1) * known_mean(one.load) / known_mean(other.load)
        blended.append(replace(one, load=one.load + share * other.load))
    return blended


def _with_faults(hourly: HourlyHistory, origin: int, rng: np.random.Generator) -> HourlyHistory:
    """The building with random faults: a short history, gaps, event hours, or no weather."""
    load = hourly.load.copy()
    if rng.random() < 0.15:
        load[: max(0, origin - int(np.exp(rng.uniform(0, np.log(CONTEXT_H)))))] = np.nan
    if rng.random() < 0.15:
        for _ in range(rng.integers(1, 6)):
            end = max(0, origin - int(rng.exponential(120)) * (rng.random() < 0.85))
            load[max(0, end - int(np.exp(rng.uniform(0, 5)))) : end] = np.nan
    if rng.random() < 0.15:
        midnight = origin - hourly.local_hours[origin] % 24
        for day in np.flatnonzero(rng.random(36) < rng.uniform(0.1, 0.6)):
            begin = max(0, midnight - 24 * day + rng.integers(10, 17))
            load[begin : begin + rng.integers(2, 11)] = np.nan
    if rng.random() < 0.08:
        return replace(hourly, load=load, signals={})
    # The real buildings share one weather series; perturb it so that it cannot identify the date.
    temperature = hourly.signals["outdoor_temp_c"]
    shifted = 15 + (temperature - 15) * rng.uniform(0.75, 1.15) + rng.normal(0, 2)
    return replace(hourly, load=load, signals={**hourly.signals, "outdoor_temp_c": shifted})


def _weather_forecasts(
    hourly: HourlyHistory, origin: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """The actual weather plus an error that grows with lead time; often {}, as at most sites."""
    if rng.random() > (0.5 if len(hourly.signals) > 1 else 0.25):
        return {}
    forecasts = {}
    unsure, reach_h = max(0, rng.uniform(-0.03, 0.14)), rng.integers(12, 4 * HORIZON_H)
    for signal, series in hourly.signals.items():
        if signal == "outdoor_temp_c" or rng.random() < 0.8:
            came = series[origin : origin + HORIZON_H]
            size = 0.4 * came if signal == "solar_wm2" else DRIVERS[signal][0]
            forecasts[signal] = came + size * unsure * np.cumsum(rng.standard_normal(HORIZON_H))
            forecasts[signal][reach_h:] = np.nan
    return forecasts


def _near_a_holiday(hourly: HourlyHistory, origin: int, rng: np.random.Generator) -> int:
    closed = np.flatnonzero(hourly.closed[hourly.local_hours // 24 - hourly.first_day])
    near = int(rng.choice(closed) + rng.integers(-30, 18)) if len(closed) else origin
    return near if _FIRST_ORIGIN <= near < len(hourly.load) - HORIZON_H else origin


def draw_rows(buildings: Sequence[HourlyHistory], origins: int, rng: np.random.Generator) -> Rows:
    """Rows from `origins` forecasts, each at a random hour of a random building."""
    parts = []
    # Sorted by time, so that consecutive forecasts reuse the calendar computations.
    for moment in np.sort(rng.random(origins)):
        building = buildings[int(rng.integers(len(buildings)))]
        origin = _FIRST_ORIGIN + int(moment * (len(building.load) - HORIZON_H - _FIRST_ORIGIN))
        if rng.random() < _HOLIDAY_SHARE:
            origin = _near_a_holiday(building, origin, rng)
        seen = _with_faults(building, origin, rng)
        features = build_features(seen, origin, (), None, _weather_forecasts(seen, origin, rng))
        if features is None:
            continue
        truth = building.load[origin : origin + HORIZON_H]
        target = np.clip((truth - features.reference_kw) / features.scale_kw, -30, 30)
        leads = (rng.exponential(size=HORIZON_H) / _LEAD_ODDS).argsort()[:_ROWS_PER_ORIGIN]
        leads = leads[~np.isnan(target[leads])]
        future = features.future[leads].astype(np.float16)
        parts.append(Rows(future, target[leads].astype(np.float32), leads))
    return Rows.joined(parts)
