"""The conditions expected at each step of a forecast."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, known_median
from flexedge.config.site import SiteSettings
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.site.thermal.model import usual_setpoint_c
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_LIKE_DAYS = 5
_WEATHER_DAYS = 3
#: How long a departure from the usual weather is expected to last.
_WEATHER_MEMORY_S = DAY_S
#: And one from the usual set point, such as a manual override.
_OVERRIDE_S = 2 * HOUR_S


@dataclass(frozen=True)
class Outlook:
    """One value for each step. The set point is always known; the rest may be NaN."""

    setpoint_c: Floats
    outdoor_temp_c: Floats
    solar_wm2: Floats
    occupancy: Floats
    indoor_temp_c: Floats


def expect(
    history: History, times: Ints, weather: WeatherForecast, site: SiteSettings, cooling: bool
) -> Outlook:
    """Weather from its forecast, or else from recent days; other signals from like days."""
    step_s = history.grid.step_s
    # The step before the first shows how today departs from the usual.
    steps = np.append(times[0] - step_s, times)
    like = history.like_times(steps, _LIKE_DAYS)
    earlier = steps - DAY_S * np.arange(1, _WEATHER_DAYS + 2)[:, None]

    def usual(signal: str) -> Floats:
        return known_median(history.normal_at(signal, like))

    outdoor_c = known_mean(history.at("outdoor_temp_c", earlier), axis=0)
    now_c = history.latest("outdoor_temp_c", int(times[0]), 3 * HOUR_S)
    if now_c is not None:
        fading = np.exp((steps[0] - steps) / _WEATHER_MEMORY_S)
        outdoor_c = filled(outdoor_c + filled(now_c - outdoor_c[0]) * fading, now_c)
    solar_wm2 = known_mean(history.at("solar_wm2", earlier), axis=0)

    setpoint_c = usual("setpoint_c")
    last_c = history.normal_at("setpoint_c", steps[:1])[0]
    if abs(last_c - setpoint_c[0]) > 0.25:
        setpoint_c[(steps - steps[0] <= _OVERRIDE_S) & (setpoint_c == setpoint_c[0])] = last_c
    setpoint_c = filled(setpoint_c, filled(last_c, usual_setpoint_c(site, cooling)))
    return Outlook(
        setpoint_c=setpoint_c[1:],
        outdoor_temp_c=filled(weather.over("outdoor_temp_c", times, step_s), outdoor_c[1:]),
        solar_wm2=filled(weather.over("solar_wm2", times, step_s), solar_wm2[1:]),
        occupancy=usual("occupancy")[1:],
        indoor_temp_c=usual("indoor_temp_c")[1:],
    )
