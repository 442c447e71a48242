"""The conditions expected at each step of a forecast."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean
from flexedge.baseline.weather import WeatherForecast
from flexedge.config.site import SiteSettings
from flexedge.timeline.history import History


@dataclass(frozen=True)
class Outlook:
    """One value for each step. The set point is always known; the rest may be NaN."""

    setpoint_c: Floats
    outdoor_temp_c: Floats
    solar_wm2: Floats
    occupancy: Floats
    indoor_temp_c: Floats


def usual_setpoint_c(site: SiteSettings, cooling: bool) -> float:
    return site.setpoint_c or (24.0 if cooling else 21.0)


def expect(
    history: History, times: Ints, weather: WeatherForecast, site: SiteSettings, cooling: bool
) -> Outlook:
    like = history.like_times(times, 5)

    def usual(signal: str) -> Floats:
        recent = known_mean(history.normal_at(signal, like), axis=0)
        return filled(weather.over(signal, times, history.grid.step_s), recent)

    setpoint = filled(usual("setpoint_c"), np.full(len(times), usual_setpoint_c(site, cooling)))
    others = ("outdoor_temp_c", "solar_wm2", "occupancy", "indoor_temp_c")
    return Outlook(setpoint, *map(usual, others))
