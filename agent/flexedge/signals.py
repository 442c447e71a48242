"""The quantities that a site can measure, and one step's worth of them."""

from typing import Literal, NamedTuple, get_args

Signal = Literal[
    "hvac_kw",
    "total_kw",
    "plug_kw",
    "ev_kw",
    "outdoor_temp_c",
    "humidity_pct",
    "dew_point_c",
    "solar_wm2",
    "wind_ms",
    "occupancy",
    "indoor_temp_c",
    "setpoint_c",
    "price",
]
SIGNALS: tuple[str, ...] = get_args(Signal)
#: The signals that can be forecast, the preferred one first.
LOAD_SIGNALS = ("hvac_kw", "total_kw")
POWER_SIGNALS = (*LOAD_SIGNALS, "plug_kw", "ev_kw")
WEATHER_SIGNALS = ("outdoor_temp_c", "humidity_pct", "dew_point_c", "solar_wm2", "wind_ms")
#: A thermostat that is off often shows its frost or heat protection, which lie outside this.
SETPOINT_RANGE_C = (10.0, 32.0)

#: What a thermostat says of its zone. The set points make the site's `setpoint_c`.
ZoneSignal = Literal["cooling_setpoint_c", "heating_setpoint_c", "hvac_mode"]
SETPOINT_SIGNALS = ("cooling_setpoint_c", "heating_setpoint_c")
INPUT_SIGNALS = (*SIGNALS, *get_args(ZoneSignal))


class Step(NamedTuple):
    """The mean of each known signal over one step that starts at `start` (epoch seconds)."""

    start: int
    values: dict[str, float]
