"""[[input]]: one signal from one device, or from each device behind a wildcard."""

import re
from typing import Annotated, Any, Literal, Self

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from pydantic import AfterValidator, Field, field_validator, model_validator

from flexedge.config.table import Table
from flexedge.config.units import UNITS, unit_named, units_of
from flexedge.errors import suggestion
from flexedge.signals import POWER_SIGNALS, SIGNALS, WEATHER_SIGNALS, Signal

_OWN_STAMPS = ("influx", "senml", "sparkplug")


def check_filter(topic: str) -> str:
    levels = topic.split("/")
    mixed = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
    if mixed or "#" in levels[:-1]:
        raise ValueError("'+' must be a whole level and '#' the last, as in 'floor/+/power'")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", topic) or not 0 < len(topic.encode()) <= 65535:
        raise ValueError("is empty, too long, or has a control character; copy it again")
    return topic


class InputSettings(Table):
    signal: Signal = Field(description="What the device measures.")
    topic: Annotated[str, AfterValidator(check_filter)] = Field(
        description="An MQTT topic filter. Each topic that it matches is a device."
    )
    format: Literal["auto", "form", "influx", "senml", "sparkplug"] = Field(
        "auto", description="`auto` is JSON, or a bare number or word; `form` is url-encoded."
    )
    field: str | None = Field(
        None,
        min_length=1,
        description="A JMESPath to the value; none for a bare one. For `influx` the field key, "
        "for `senml` the base name and name joined, for `sparkplug` the metric's name.",
    )
    tags: dict[str, str] = Field({}, description="For `influx`: read only lines with these tags.")
    unit: str | None = Field(
        None,
        description=f"The unit as sent, by default the signal's own: {', '.join(UNITS)}. "
        "A unit of energy means a cumulative register.",
    )
    scale: float = Field(1.0, description="Multiplies the value as sent: a CT ratio, or -1.")
    time: str | None = Field(
        None,
        min_length=1,
        description="A JMESPath to the device's time stamp; without it the time of arrival is "
        "used.",
    )
    forecast: bool = Field(
        False,
        description="Whether the topic carries a weather forecast; `field` and `time` then point "
        "to lists.",
    )
    hold_min: float | None = Field(
        None,
        gt=0,
        le=7 * 24 * 60,
        description="How long a reading stays valid, for a device that reports only on change; by "
        "default it depends on the signal and the device's reporting interval.",
    )
    max_kw: float | None = Field(
        None,
        gt=0,
        description="The highest plausible reading of this meter; by default it is estimated from "
        "the readings so far.",
    )

    @property
    def is_register(self) -> bool:
        return self.unit is not None and UNITS[self.unit].quantity == "energy"

    @property
    def is_stamped(self) -> bool:
        return self.time is not None or self.format in _OWN_STAMPS

    @field_validator("signal", mode="before")
    @classmethod
    def _is_a_signal(cls, signal: Any) -> Any:
        if isinstance(signal, str) and signal not in SIGNALS:
            raise ValueError(f"{signal!r} is no signal; {suggestion(signal, list(SIGNALS))}")
        return signal

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, unit: str | None) -> str | None:
        if unit is not None and unit_named(unit) is None:
            raise ValueError(f"{unit!r} is no known unit; choose from {', '.join(UNITS)}")
        return unit and unit_named(unit)

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("must not be 0; leave it out for 1")
        return scale

    @model_validator(mode="after")
    def _fits_its_signal(self) -> Self:
        if self.unit and self.unit not in (units := units_of(self.signal)):
            cure = f"choose from {', '.join(units)}" if units else "leave `unit` out"
            raise ValueError(f"{self.signal} does not come in {self.unit}; {cure}")
        if self.max_kw and self.signal not in POWER_SIGNALS:
            raise ValueError("`max_kw` is for power; leave it out")
        if self.forecast and self.signal not in WEATHER_SIGNALS:
            raise ValueError(f"a forecast must be of {', '.join(WEATHER_SIGNALS)}")
        if self.forecast and not self.is_stamped:
            raise ValueError("a forecast needs `time`, such as 'hourly.time'")
        return self

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        if self.format != "auto" and not self.field:
            raise ValueError(f"the format {self.format!r} needs `field`")
        if self.tags and self.format != "influx":
            raise ValueError("`tags` is for the format 'influx'; leave it out")
        if self.format not in _OWN_STAMPS:
            _check_path("field", self.field)
            _check_path("time", self.time)
        elif self.time:
            raise ValueError(f"{self.format!r} carries its own stamps; leave `time` out")
        return self


def _check_path(key: str, path: str | None) -> None:
    try:
        nodes: list[Any] = [jmespath.compile(path).parsed] if path else []
    except (JMESPathError, RecursionError):
        cure = """put a key with other signs than letters in quotes, as in 'params."em:0".power'"""
        raise ValueError(f"`{key}` is no JMESPath; {cure}") from None
    functions = list(getattr(Functions, "FUNCTION_TABLE", ()))
    for node in nodes:
        nodes += [child for child in node["children"] if isinstance(child, dict)]
        if node["type"] == "function_expression" and node["value"] not in functions:
            hint = suggestion(node["value"], functions)
            raise ValueError(f"`{key}` calls the unknown function {node['value']!r}; {hint}")
