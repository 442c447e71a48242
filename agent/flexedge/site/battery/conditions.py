"""What the nominal state depends on: weather, the usual set point, and the time of the week."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, ratio
from flexedge.site.thermal.outlook import Outlook
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: How far back the weather and the set point still show in the indoor temperature.
_WEATHER_MEMORY_S = 12 * HOUR_S
_SETPOINT_MEMORY_S = 2 * HOUR_S
#: Working days and days off, by the hour.
SLOTS = 48


@dataclass(frozen=True)
class NominalInputs:
    times: Ints
    #: [steps, features], in units of the kernel's length scale; NaN where not known.
    features: Floats
    slots: Ints


def conditions(
    history: History, start: int, end: int, outlook: Outlook | None = None
) -> NominalInputs:
    """For the steps from `start` to `end`, and then those of an outlook that begins at `end`.

    The inputs exclude events: a set point that an event moved is replaced by the usual one.
    """
    step_s = history.grid.step_s
    past = history.grid.starts(start - _WEATHER_MEMORY_S, end)
    outdoor_c, solar_wm2 = history.at("outdoor_temp_c", past), history.at("solar_wm2", past)
    setpoint_c = history.normal_at("setpoint_c", past)
    moved = history.disturbed(past) & (past >= start - _SETPOINT_MEMORY_S)
    if moved.any():
        like = history.like_times(past[moved], 5)
        setpoint_c[moved] = known_mean(history.normal_at("setpoint_c", like), axis=0)
    if outlook is not None:
        outdoor_c = np.concatenate([outdoor_c, outlook.outdoor_temp_c])
        solar_wm2 = np.concatenate([solar_wm2, outlook.solar_wm2])
        setpoint_c = np.concatenate([setpoint_c, outlook.setpoint_c])
    lead_in = _WEATHER_MEMORY_S // step_s
    times = start + step_s * np.arange(len(outdoor_c) - lead_in)
    local = history.calendar.local(times)
    working = history.calendar.working(local // DAY_S)
    turn = 2 * np.pi * (local % DAY_S) / DAY_S
    recent_outdoor_c = _trailing_mean(outdoor_c, lead_in)
    features = (
        filled(outdoor_c, recent_outdoor_c)[lead_in:] / 15,
        recent_outdoor_c[lead_in:] / 12,
        _trailing_mean(solar_wm2, _SETPOINT_MEMORY_S // step_s)[lead_in:] / 1200,
        setpoint_c[lead_in:] / 6,
        _trailing_mean(setpoint_c, _SETPOINT_MEMORY_S // step_s)[lead_in:] / 4,
        np.sin(turn),
        np.cos(turn),
        working,
    )
    return NominalInputs(times, np.column_stack(features), 24 * working + local % DAY_S // HOUR_S)


def _trailing_mean(values: Floats, width: int) -> Floats:
    """The mean of the known values among the last `width`, at each step."""
    known = ~np.isnan(values)
    sums = np.cumsum([np.where(known, values, 0.0), known], axis=1)
    sums[:, width:] = sums[:, width:] - sums[:, :-width]
    return ratio(sums[0], sums[1])
