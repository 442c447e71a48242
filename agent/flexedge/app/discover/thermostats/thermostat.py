"""One thermostat, whichever system it is on, and the inputs that it needs."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from flexedge.app.discover.finding import Finding, Kind
from flexedge.messages.capacity import Mode
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.formats.documents import parse_auto
from flexedge.site.telemetry.skips import SkipError

#: The last message on each topic.
LastMessages = Mapping[str, Incoming]

_SIGNALS: dict[Mode, Kind] = {"cooling": "cooling_setpoint_c", "heating": "heating_setpoint_c"}
_KIND_IN_MODE: dict[str, Mode] = {"cool": "cooling", "heat": "heating"}
# No room is set to 40 °C, and frost protection starts at 41 °F.
_LEAST_F = 40
_HALF_DAY_MIN, _WEEK_MIN = 720, 10_080


@dataclass
class FoundThermostat:
    name: str
    #: Those that are known to cool or to heat, and one of which that has yet to be worked out.
    setpoints: dict[Mode, Finding] = field(default_factory=dict)
    single: Finding | None = None
    #: What the name of the single set point suggests.
    hint: Mode | None = None
    temperature: Finding | None = None
    mode: Finding | None = None
    #: The mode that it is in, and all that it has, in Home Assistant's words.
    present_mode: str = ""
    modes: Collection[str] = ()
    #: The unit and the step of its set points, where it states them.
    unit: str | None = None
    step: float | None = None
    #: Its set points as they were heard, from which the unit can be guessed.
    values: list[float] = field(default_factory=list)
    #: Whether it may be silent for hours, and leaves retained messages in the meantime.
    speaks_on_change: bool = True
    #: Every topic that starts like this is its own.
    prefix: str | None = None
    #: Zones that a wildcard over its system must never write to.
    excludes: tuple[str, ...] = ()
    doubts: list[str] = field(default_factory=list)

    def all_setpoints(self) -> list[Finding]:
        return [*self.setpoints.values(), *filter(None, [self.single])]

    def findings(self, zone: str) -> Iterator[Finding]:
        unit = self.unit or guess_unit(self.values)
        step = self.step or usual_step(unit)
        setpoints, doubts = self._by_kind()
        # The hold that makes a retained message a sign of life is kept off the set points where it
        # can be, since it would also shorten the week for which they stand.
        hold_min = _HALF_DAY_MIN if self.speaks_on_change else None
        is_alone = self.speaks_on_change and not (self.temperature or self.mode)
        for kind, setpoint in sorted(setpoints.items()):
            yield replace(
                setpoint,
                kind=_SIGNALS[kind],
                name=f"{zone}, {kind} set point",
                zone=zone,
                unit=unit,
                unit_is_guessed=not self.unit,
                hold_min=_WEEK_MIN if is_alone else None,
                resolution=step,
                doubts=(*setpoint.doubts, *doubts, *self.doubts),
                excludes=self.excludes,
            )
        if air := self.temperature:
            air = replace(air, kind="indoor_temp_c", unit=air.unit or unit)
            yield replace(air, name=f"{zone}, temperature", zone=zone, hold_min=hold_min)
        if self.mode:
            yield replace(self.mode, name=f"{zone}, mode", zone=zone, hold_min=hold_min)

    def _by_kind(self) -> tuple[dict[Mode, Finding], list[str]]:
        if self.single is None:
            return self.setpoints, []
        able = {kind for mode, kind in _KIND_IN_MODE.items() if mode in self.modes}
        present = _KIND_IN_MODE.get(self.present_mode)
        if len(able) == 1:
            return {able.pop(): self.single}, []
        if self.hint and not able and present in (None, self.hint):
            return {self.hint: self.single}, []
        doubt = "its one set point may cool or heat. If it does both, repeat this input for each"
        return {present or self.hint or "cooling": self.single}, [doubt]


def guess_unit(values: Collection[float]) -> str:
    return "degF" if max(values, default=0) > _LEAST_F else "degC"


def usual_step(unit: str) -> float:
    return 1.0 if unit == "degF" else 0.5


def document_on(topic: str, messages: LastMessages) -> Any:
    """None if nothing was heard there, or nothing readable."""
    with contextlib.suppress(SkipError):
        return parse_auto(messages[topic].payload) if topic in messages else None
    return None


def degrees(value: object) -> list[float]:
    """The value, if it can be a temperature."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return []
    return [float(value)] if -99 < value < 200 else []


def step_of(value: object) -> float | None:
    return next((step for step in degrees(value) if 0.01 <= step <= 5), None)


def words_in(value: object) -> list[str]:
    return [word for word in value if isinstance(word, str)] if isinstance(value, list) else []
