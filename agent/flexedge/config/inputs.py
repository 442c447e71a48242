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
from flexedge.messages.topics import PREFIX
from flexedge.signals import (
    INPUT_SIGNALS,
    POWER_SIGNALS,
    SETPOINT_SIGNALS,
    WEATHER_SIGNALS,
    Signal,
    ZoneSignal,
)

PLACEHOLDER = re.compile(r"\{(value|zone|cooling|heating)\}")

_COMMAND_KEYS = ("command_topic", "command", "resolution", "release")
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
    signal: Signal | ZoneSignal = Field(description="What the device measures.")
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
    zone: str | None = Field(
        None,
        min_length=1,
        description="The zone of a thermostat whose topic has no wildcard; by default that topic.",
    )
    command_topic: str | None = Field(
        None,
        description="Where a set point is written, with `{zone}` for the zone's name. Without it "
        "the input is only read.",
    )
    command: str | None = Field(
        None,
        min_length=1,
        description="The payload, in the input's unit, with `{value}`, `{zone}`, `{cooling}` and "
        "`{heating}` replaced; by default the bare number.",
    )
    resolution: float | None = Field(
        None,
        gt=0,
        description="The step of the device's set point, as sent; by default it is guessed from "
        "the value.",
    )
    release: str | None = Field(
        None, min_length=1, description="A payload to send in place of the old value."
    )

    def to_c(self, sent: float) -> float:
        """A temperature as the device has it, in °C."""
        unit = UNITS[self.unit or "degC"]
        return sent * self.scale * unit.factor + unit.shift

    def from_c(self, value_c: float) -> float:
        unit = UNITS[self.unit or "degC"]
        return (value_c - unit.shift) / unit.factor / self.scale

    def zone_of(self, topic: str) -> str:
        """What the wildcards matched in a topic of this input."""
        if self.zone or not self._has_wildcard:
            return self.zone or self.topic
        wanted, levels = self.topic.split("/"), topic.split("/")
        wanted = wanted[2:] if wanted[0] == "$share" else wanted
        matched = [level for want, level in zip(wanted, levels, strict=False) if want == "+"]
        return "/".join([*matched, *(levels[len(wanted) - 1 :] if wanted[-1] == "#" else ())])

    def writes(self, kind: str) -> bool:
        """Whether its command sets the `cooling` or the `heating` set point."""
        is_own = self.signal == f"{kind}_setpoint_c"
        return bool(self.command_topic) and (is_own or f"{{{kind}}}" in (self.command or ""))

    def commands_another_on(self, topic: str) -> bool:
        """Whether a message on this topic is a command, and not the report of its own zone."""
        before, found, after = (self.command_topic or "").partition("{zone}")
        if not found:
            return topic == self.command_topic != self.topic
        name = topic[len(before) : len(topic) - len(after)]
        return topic == f"{before}{name}{after}" and name != self.zone_of(topic)

    @property
    def _has_wildcard(self) -> bool:
        return "+" in self.topic or "#" in self.topic

    @property
    def is_register(self) -> bool:
        return self.unit is not None and UNITS[self.unit].quantity == "energy"

    @property
    def is_stamped(self) -> bool:
        return self.time is not None or self.format in _OWN_STAMPS

    @field_validator("signal", mode="before")
    @classmethod
    def _is_a_signal(cls, signal: Any) -> Any:
        if isinstance(signal, str) and signal not in INPUT_SIGNALS:
            raise ValueError(f"{signal!r} is no signal; {suggestion(signal, list(INPUT_SIGNALS))}")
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
    def _commands_are_sound(self) -> Self:
        given = [key for key in _COMMAND_KEYS if getattr(self, key) is not None]
        if given and self.signal not in SETPOINT_SIGNALS:
            raise ValueError(f"`{given[0]}` is for {' and '.join(SETPOINT_SIGNALS)}")
        if self.zone and self._has_wildcard:
            raise ValueError("the wildcard in `topic` names the zones; leave `zone` out")
        if (topic := self.command_topic) is None:
            return self
        is_one = re.fullmatch(r"[^$+#][^+#]{0,999}", topic) and topic.isprintable()
        if (
            not is_one
            or topic.startswith(f"{PREFIX}/")
            or set(PLACEHOLDER.findall(topic)) - {"zone"}
        ):
            raise ValueError("`command_topic` must be a device's topic, such as 'rooms/{zone}/set'")
        names = set(PLACEHOLDER.findall(self.command or "{value}"))
        if not names & {"value", self.signal.partition("_")[0]}:
            raise ValueError("`command` has no {value}, so it would set nothing")
        if self._has_wildcard and "{zone}" not in topic and "zone" not in names:
            raise ValueError("every zone would get the same command; put {zone} in `command_topic`")
        if "{zone}" in topic and not (self._has_wildcard or self.zone):
            raise ValueError("`topic` has no wildcard, so set `zone`, or write out `command_topic`")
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
