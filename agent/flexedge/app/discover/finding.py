"""Something on the broker that may be an input."""

import json
import re
from dataclasses import dataclass
from typing import Literal

#: Names longer than this are taken for junk, and are skipped or cut short.
LONGEST_NAME = 256

Kind = Literal[
    "power",
    "energy",
    "temperature",
    "setpoint_c",
    "dew_point_c",
    "humidity_pct",
    "solar_wm2",
    "wind_ms",
    "occupancy",
    # Those of a thermostat, which are signals already.
    "cooling_setpoint_c",
    "heating_setpoint_c",
    "indoor_temp_c",
    "hvac_mode",
]


@dataclass(frozen=True)
class Finding:
    kind: Kind
    topic: str
    #: What the device calls the value, and any name that a person gave the device.
    name: str
    field: str | None = None
    format: str = "auto"
    tags: tuple[tuple[str, str], ...] = ()
    unit: str | None = None
    unit_is_guessed: bool = False
    time: str | None = None
    forecast: bool = False
    #: Tells apart the devices that share one topic.
    part: str = ""
    #: The payload has the shape of a weather service's or a weather station's.
    is_weather: bool = False
    #: A Home Assistant template that could not be translated to JMESPath.
    template: str | None = None
    #: The rest is for thermostats, and all but the last two are keys of an input.
    zone: str | None = None
    hold_min: int | None = None
    command_topic: str | None = None
    command: str | None = None
    resolution: float | None = None
    doubts: tuple[str, ...] = ()
    #: Zones that must never be written to.
    excludes: tuple[str, ...] = ()


def words_of(text: str) -> list[str]:
    """Lower-case words, split also inside camelCase and before digits."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", text)]


def path_of(keys: list[str | int]) -> str:
    """The JMESPath that leads through `keys`."""
    steps = (
        f"[{key}]"
        if isinstance(key, int)
        else f".{key if re.fullmatch(r'[A-Za-z_][A-Za-z0-9_]*', key) else json.dumps(key)}"
        for key in keys
    )
    return "".join(steps).removeprefix(".")
