"""Weather forecasts for past hours, for which none was recorded."""

import numpy as np

from flexedge.arrays import Floats
from flexedge.site.baseline.days import HORIZON_H, HourlyHistory
from flexedge.site.baseline.weather_features import DRIVERS


def weather_forecasts(
    hourly: HourlyHistory, origin: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """The weather that came, off by a bias and by an error that grows with lead time."""
    forecasts: dict[str, Floats] = {}
    unsure, reach_h = max(0, rng.uniform(-0.03, 0.14)), int(rng.integers(12, 4 * HORIZON_H))
    for signal, (notable, _) in DRIVERS.items():
        if signal in hourly.signals and (signal == "outdoor_temp_c" or rng.random() < 0.8):
            came = hourly.signals[signal][origin : origin + min(reach_h, HORIZON_H)]
            came = np.append(came, np.full(HORIZON_H - len(came), np.nan))
            size = 0.4 * came if signal == "solar_wm2" else notable
            errors = np.cumsum(rng.standard_normal(HORIZON_H)) + 3 * rng.standard_normal()
            forecasts[signal] = came + size * unsure * errors
    return forecasts
