"""Forecasts to learn from, drawn from many buildings, with the faults of real sites mixed in."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from flexedge.arrays import Floats, known_mean
from flexedge.site.baseline.days import CONTEXT_H, HORIZON_H, MEMORY_H, HourlyHistory
from flexedge.site.baseline.features import build_features
from flexedge_export.starter.sources import Building
from flexedge_export.starter.synthetic import synthetic_building
from flexedge_export.training.weather import weather_forecasts

#: The network's inputs, the load in the model's units as `target`, and `lead_h`.
Drawn = dict[str, Floats]

_ROWS_PER_ORIGIN = 12
_FIRST_ORIGIN = 14 * 24
_SYNTHETIC_SHARE = 0.2
_ORIGINS_PER_SYNTHETIC = 25
# Holidays are oversampled: they are rare, but cause a large share of the squared error.
_HOLIDAY_SHARE = 0.06
# Most sites forecast one day ahead.
_LEAD_ODDS = np.where(np.arange(HORIZON_H) < 25, 4.0, 1.0)


def draw(real: Sequence[Building], origins: int, rng: np.random.Generator) -> Drawn:
    """About `origins` forecasts, along the first axis, each at a random hour of some building."""
    made = [
        one
        for hourly, neighbour in _buildings(real, origins, rng)
        if (one := _forecast(hourly, neighbour, rng))
    ]
    return {name: np.stack([one[name] for one in made]) for name in made[0]}


def odds_of(real: Sequence[Building]) -> Floats:
    """A site counts by the root of its hours, as its buildings share weather and habits.

    Within a site, an HVAC meter counts twice.
    """
    hours = np.array([np.isfinite(b.hourly.load).sum() * (1 + b.is_hvac) for b in real], float)
    by_site = Counter[str]()
    for building, count in zip(real, hours.tolist(), strict=True):
        by_site[building.site] += count
    odds = hours / np.sqrt([by_site[building.site] for building in real])
    return np.asarray(odds / odds.sum())


def _buildings(
    real: Sequence[Building], count: int, rng: np.random.Generator
) -> Iterator[tuple[HourlyHistory, HourlyHistory]]:
    """Each with another of its site."""
    real_count = int((1 - _SYNTHETIC_SHARE) * count) if real else 0
    sites = {one.site: [b.hourly for b in real if b.site == one.site] for one in real}
    for place in rng.choice(len(real), real_count, p=odds_of(real)) if real else ():
        neighbours = sites[real[place].site]
        yield real[place].hourly, neighbours[rng.integers(len(neighbours))]
    for place in range(count - real_count):
        if place % _ORIGINS_PER_SYNTHETIC == 0:
            synthetic = synthetic_building(rng)
        yield synthetic, synthetic


def _forecast(
    hourly: HourlyHistory, neighbour: HourlyHistory, rng: np.random.Generator
) -> Drawn | None:
    last = len(hourly.load) - HORIZON_H - 2
    if last <= _FIRST_ORIGIN:
        return None
    hour = int(rng.integers(_FIRST_ORIGIN, last))
    if rng.random() < _HOLIDAY_SHARE:
        closed = np.flatnonzero(hourly.closed[hourly.local_hours // 24 - hourly.first_day])
        near = int(rng.choice(closed) + rng.integers(-30, 18)) if len(closed) else hour
        hour = near if _FIRST_ORIGIN <= near < last else hour
    whole = _varied(hourly, neighbour, slice(max(2, hour - MEMORY_H), hour + HORIZON_H), rng)
    origin = len(whole.load) - HORIZON_H
    truth = whole.load[origin:]
    if np.isnan(truth).mean() > 0.5:
        return None
    seen = _with_faults(whole, origin, rng)
    forecasts = weather_forecasts(seen, origin, rng) if rng.random() < 0.35 else {}
    if (features := build_features(seen, origin, (), forecasts)) is None:
        return None
    target = np.clip((truth - features.reference_kw) / features.scale_kw, -30, 30)
    leads = (rng.exponential(size=HORIZON_H) / _LEAD_ODDS).argsort()[:_ROWS_PER_ORIGIN]
    drawn = {name: getattr(features, name)[leads] for name in ("future", "last_year", "analogs")}
    drawn |= {"run_ups": features.run_ups, "target": target[leads], "lead_h": leads}
    return {name: values.astype(np.float16) for name, values in drawn.items()}


def _varied(
    hourly: HourlyHistory, neighbour: HourlyHistory, hours: slice, rng: np.random.Generator
) -> HourlyHistory:
    """These hours of a building that might be: of other hours, in two parts, or with no base."""
    shift_h = int(rng.integers(-2, 3)) * (rng.random() < 0.4)
    moved = slice(hours.start + shift_h, hours.stop + shift_h)

    loads = np.array([hourly.load[moved], hourly.last_year[moved]])
    is_aligned = (neighbour.first_day, len(neighbour.load)) == (hourly.first_day, len(hourly.load))
    if is_aligned and rng.random() < 0.3:
        other = np.array([neighbour.load[moved], neighbour.last_year[moved]])
        own_kw, other_kw = (abs(known_mean(one[0, :-HORIZON_H])) for one in (loads, other))
        share = own_kw / (other_kw + 1e-6) * rng.uniform(0.2, 1)
        loads = loads + share * other if np.isfinite(share) else loads
    if rng.random() < 0.15 and np.isfinite(past_kw := loads[0, :-HORIZON_H]).any():
        base_kw = np.nanquantile(past_kw, 0.0 if rng.random() < 0.6 else 0.3)
        loads = np.maximum(loads - base_kw * rng.uniform(0.7, 1), 0)
    return replace(
        hourly,
        load=loads[0],
        last_year=loads[1] * (1 if rng.random() < 0.7 else np.nan),
        signals={name: series[moved] for name, series in hourly.signals.items()},
        local_hours=hourly.local_hours[hours],
    )


def _with_faults(hourly: HourlyHistory, origin: int, rng: np.random.Generator) -> HourlyHistory:
    """The building with random faults: a short history, gaps, event hours, or fewer sensors."""
    load, last_year = hourly.load.copy(), hourly.last_year
    if rng.random() < 0.12:
        load[: max(0, origin - int(np.exp(rng.uniform(0, np.log(CONTEXT_H)))))] = np.nan
        last_year = last_year * np.nan
    elif rng.random() < 0.1:
        load[: max(0, origin - int(rng.integers(14 * 24, MEMORY_H)))] = np.nan
    if rng.random() < 0.12:
        for _ in range(rng.integers(1, 6)):
            end = max(0, origin - int(rng.exponential(120)) * (rng.random() < 0.85))
            load[max(0, end - int(np.exp(rng.uniform(0, 5)))) : end] = np.nan
    if rng.random() < 0.15:
        midnight = origin - hourly.local_hours[origin] % 24
        for day in np.flatnonzero(rng.random(MEMORY_H // 24) < rng.uniform(0.1, 0.6)):
            begin = max(0, midnight - 24 * day + rng.integers(10, 17))
            load[begin : begin + rng.integers(2, 11)] = np.nan
    signals = {}
    if "outdoor_temp_c" in hourly.signals and rng.random() > 0.1:
        signals = {name: series for name, series in hourly.signals.items() if rng.random() < 0.6}
        # A site's buildings share one weather series; perturb it so that it cannot tell the date.
        departure_c = (hourly.signals["outdoor_temp_c"] - 15) * rng.uniform(0.75, 1.15)
        signals["outdoor_temp_c"] = 15 + departure_c + rng.normal(0, 2)
    return replace(hourly, load=load, signals=signals, last_year=last_year)
