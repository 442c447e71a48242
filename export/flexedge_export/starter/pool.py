"""Training rows drawn from many buildings, with the faults of real sites mixed in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexedge.arrays import Floats
from flexedge.baseline.features import CONTEXT_H, HORIZON_H, Hourly, build_features

_ROWS_PER_ORIGIN = 12
# Most sites forecast one day ahead.
_LEAD_ODDS = np.where(np.arange(HORIZON_H) < 25, 3.0, 1.0)


@dataclass(frozen=True)
class Rows:
    """One row per forecast hour: its features, and the load that came, in the model's units."""

    future: Floats
    target: Floats


def _with_faults(hourly: Hourly, origin: int, rng: np.random.Generator) -> Hourly:
    """The same building as a site might know it: new, with gaps and events, or with no weather."""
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
    # The real buildings share one weather series; unshifted, it would give the date away.
    temperature = hourly.signals["outdoor_temp_c"]
    shifted = 15 + (temperature - 15) * rng.uniform(0.75, 1.15) + rng.normal(0, 2)
    return replace(hourly, load=load, signals={"outdoor_temp_c": shifted})


def _weather_forecast(hourly: Hourly, origin: int, rng: np.random.Generator) -> Floats | None:
    if "outdoor_temp_c" not in hourly.signals or rng.random() > 0.25:
        return None
    error = rng.uniform(0, 0.3) * np.cumsum(rng.standard_normal(HORIZON_H))
    forecast = hourly.signals["outdoor_temp_c"][origin : origin + HORIZON_H] + error
    forecast[rng.integers(12, 4 * HORIZON_H) :] = np.nan
    return forecast


def draw_rows(buildings: Sequence[Hourly], origins: int, rng: np.random.Generator) -> Rows:
    """Rows from `origins` forecasts, each at a random hour of a random building."""
    futures, targets = [], []
    for _ in range(origins):
        building = buildings[int(rng.integers(len(buildings)))]
        origin = int(rng.integers(14 * 24, len(building.load) - HORIZON_H))
        seen = _with_faults(building, origin, rng)
        features = build_features(seen, origin, (), _weather_forecast(seen, origin, rng))
        if features is None:
            continue
        truth = building.load[origin : origin + HORIZON_H]
        target = (truth - features.reference_kw) / features.scale_kw
        leads = rng.choice(HORIZON_H, _ROWS_PER_ORIGIN, False, _LEAD_ODDS / _LEAD_ODDS.sum())
        leads = leads[~np.isnan(target[leads])]
        futures.append(features.future[leads].astype(np.float16))
        targets.append(np.clip(target[leads], -30, 30).astype(np.float32))
    return Rows(np.concatenate(futures), np.concatenate(targets))
