"""The units that devices send, and their conversion to each signal's standard unit."""

from typing import Literal, NamedTuple

from flexedge.signals import POWER_SIGNALS, SETPOINT_SIGNALS

Quantity = Literal["power", "energy", "temperature", "share", "irradiance", "speed"]


class Unit(NamedTuple):
    quantity: Quantity
    factor: float = 1.0
    shift: float = 0.0


UNITS: dict[str, Unit] = {
    "W": Unit("power", 1e-3),
    "kW": Unit("power"),
    "MW": Unit("power", 1e3),
    "Wh": Unit("energy", 1e-3),
    "kWh": Unit("energy"),
    "MWh": Unit("energy", 1e3),
    "Wmin": Unit("energy", 1e-3 / 60),
    "J": Unit("energy", 1e-3 / 3600),
    "degC": Unit("temperature"),
    "degF": Unit("temperature", 5 / 9, -160 / 9),
    "K": Unit("temperature", 1.0, -273.15),
    "%": Unit("share"),
    "W/m2": Unit("irradiance"),
    "m/s": Unit("speed"),
    "km/h": Unit("speed", 1 / 3.6),
    "mph": Unit("speed", 0.44704),
    "kn": Unit("speed", 1.852 / 3.6),
}

_SPELLINGS = {name.lower(): name for name in UNITS if not name.startswith("M")} | {
    "°c": "degC",
    "ºc": "degC",
    "℃": "degC",
    "c": "degC",
    "cel": "degC",
    "celsius": "degC",
    "°f": "degF",
    "ºf": "degF",
    "℉": "degF",
    "f": "degF",
    "fahrenheit": "degF",
    "kelvin": "K",
    "ws": "J",
    "watt": "W",
    "watts": "W",
    "%rh": "%",
    "w/m²": "W/m2",
    "mp/h": "mph",
    "km_h-1": "km/h",
    "m_s-1": "m/s",
    "knots": "kn",
}

_QUANTITIES: dict[str, tuple[Quantity, ...]] = {
    **dict.fromkeys(POWER_SIGNALS, ("power", "energy")),
    **dict.fromkeys(
        ("outdoor_temp_c", "dew_point_c", "indoor_temp_c", "setpoint_c", *SETPOINT_SIGNALS),
        ("temperature",),
    ),
    "humidity_pct": ("share",),
    "solar_wm2": ("irradiance",),
    "wind_ms": ("speed",),
}


def unit_named(spelling: str) -> str | None:
    """The name in `UNITS` of a unit as a device spells it. `mW` is not `MW`."""
    if spelling in UNITS:
        return spelling
    return _SPELLINGS.get(spelling.lower().replace(" ", "").removeprefix("wmounit:"))


def units_of(signal: str) -> list[str]:
    """The units that a signal can come in; none for a count or a price."""
    return [name for name, unit in UNITS.items() if unit.quantity in _QUANTITIES.get(signal, ())]
