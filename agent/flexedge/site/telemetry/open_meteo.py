"""From a reply of Open-Meteo to series in each signal's unit, and from those to steps."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.units import UNITS, unit_named
from flexedge.messages.weather import WEATHER_VARIABLES, WeatherVariable
from flexedge.site.telemetry.values import possible_range
from flexedge.site.telemetry.weather import LONGEST_GAP_S, TimedValues

# Beyond any time in seconds and any weather, and well within what a float holds.
_LARGEST = 1e10


class WeatherReplyError(Exception):
    """The message quotes nothing from the reply."""


def read_reply(body: bytes) -> dict[str, TimedValues]:
    """Each signal that has a value, with the instants that its values stand for.

    Nulls and impossible values are left out. Raises WeatherReplyError.
    """
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        raise WeatherReplyError("its answer is not JSON. Check the url.") from None
    hourly = reply.get("hourly") if isinstance(reply, dict) else None
    if not isinstance(hourly, dict) or not isinstance(hourly.get("time"), list):
        raise WeatherReplyError("its answer has no hourly weather. Check the url.")
    stamps = _numbers(hourly["time"])
    if np.isnan(stamps).any() or (np.diff(stamps) <= 0).any():
        raise WeatherReplyError("its times are not Unix times in rising order. Check the url.")
    units = reply["hourly_units"] if isinstance(reply.get("hourly_units"), dict) else {}
    series = {}
    for name, variable in WEATHER_VARIABLES.items():
        if (column := hourly.get(name)) is None:
            continue
        if not isinstance(column, list) or len(column) != len(stamps):
            raise WeatherReplyError(f"its {name} does not have one value for each time.")
        values = _numbers(column)
        if np.isnan(values).all():  # The unit of such a column may be "undefined".
            continue
        values = _converted(values, name, variable, units.get(name, variable.unit))
        lowest, highest = possible_range(variable.signal)
        if (known := (values >= lowest) & (values <= highest)).any():
            series[variable.signal] = (stamps[known] + variable.shift_s, values[known])
    return series


def step_values(series: Mapping[str, TimedValues], starts: Ints, step_s: int) -> dict[str, Floats]:
    """Each signal at the middle of each step. Unknown beyond its ends, and across a long gap."""
    middles, found = starts + step_s / 2, {}
    for signal, (times, values) in series.items():
        padded = np.concatenate(([-np.inf], times, [np.inf]))
        before = padded[np.searchsorted(padded, middles, "right") - 1]
        after = padded[np.searchsorted(padded, middles, "left")]
        between = np.interp(middles, times, values).round(3)
        found[signal] = np.where(after - before <= LONGEST_GAP_S, between, np.nan)
    return found


def _numbers(items: list[Any]) -> Floats:
    usable = (x if type(x) in (int, float) and abs(x) < _LARGEST else np.nan for x in items)
    return np.fromiter(usable, float, len(items))


def _converted(values: Floats, name: str, variable: WeatherVariable, spelling: object) -> Floats:
    unit = UNITS.get(unit_named(str(spelling)) or "")
    if unit is None or unit.quantity != UNITS[variable.unit].quantity:
        raise WeatherReplyError(f"its {name} is in a unit that is not read.")
    return values * unit.factor + unit.shift
