"""From whatever a payload holds to a number in its signal's unit."""

import math
import re

from flexedge.config.inputs import InputSettings
from flexedge.config.units import UNITS, unit_named, units_of
from flexedge.signals import SETPOINT_SIGNALS
from flexedge.site.telemetry.skips import BlankError, FaultError, SkipError, VoidError
from flexedge.site.telemetry.unsigned import negative_twins

_NUMBER = re.compile(
    r"([-+]?(?:[0-9][0-9.,]*|[.,][0-9]+))([eE][-+]?[0-9]+)?\s*((?:[^\W\d_]|[°%℃℉$€£])\D*2?)?"
)
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")
_LONGEST_TEXT = 64
# Any other word after a number is taken for a spelling of the unit in the settings.
_FOREIGN_UNITS = {"V", "A", "VA", "kVA", "var", "kvar", "Hz", "mW", "GW", "lx", "hPa"}
_PRESENCE = {
    **dict.fromkeys(("true", "on", "occupied", "yes", "present", "detected"), 1.0),
    **dict.fromkeys(("false", "off", "vacant", "no", "unoccupied", "absent", "clear"), 0.0),
}
# What hubs and gateways say of a device that they cannot reach.
_VOID_WORDS = frozenset(
    ("unavailable", "unknown", "offline", "disconnected", "undefined", "undef", "none", "null")
) | {"n/a", "invalid", "error", "fault"}

# What Modbus devices and weather stations send for "no value".
WIDE_CODES = frozenset({2**32 - 1, 2**31 - 1, -(2**31), -9999, -9999.9})
_CODES = WIDE_CODES | {65535, 32767, 99999, 999999, -32768, 6553.5, 3276.7, -3276.8}

_POWER_RANGE = (-500_000.0, 500_000.0)
_REGISTER_RANGE = (-1e13, 1e13)
_RANGES = {
    "outdoor_temp_c": (-70.0, 60.0),
    "indoor_temp_c": (-30.0, 60.0),
    "dew_point_c": (-80.0, 40.0),
    **dict.fromkeys(("setpoint_c", *SETPOINT_SIGNALS), (3.0, 45.0)),
    "humidity_pct": (0.0, 105.0),
    "solar_wm2": (-30.0, 2000.0),
    "wind_ms": (0.0, 120.0),
    "occupancy": (0.0, 200_000.0),
    "price": (-1e7, 1e7),
}


def possible_range(signal: str) -> tuple[float, float]:
    """The plausible range of a signal, in its own unit."""
    return _RANGES.get(signal, _POWER_RANGE)


def is_void_word(text: str) -> bool:
    return text.strip().lower() in _VOID_WORDS


def split_number(text: str) -> tuple[float, str | None]:
    """A number as people write it, and the unit after it. A lone comma is a decimal comma.

    >>> split_number("1.234,5 W")
    (1234.5, 'W')
    """
    text = text.strip().replace("−", "-")
    if len(text) <= _LONGEST_TEXT and (match := _NUMBER.fullmatch(text)):
        digits, exponent, unit = match.groups()
        if digits.count(".") + digits.count(",") > 1 and (grouped := _GROUPED.fullmatch(digits)):
            digits = digits.replace(grouped[1], "")
        try:
            return float(digits.replace(",", ".") + (exponent or "")), unit
        except ValueError:
            pass
    raise SkipError("not_a_number", f"{text[:40]!r} is no number")


class Converter:
    """Applies one input's unit and scale, and rejects implausible values."""

    def __init__(self, settings: InputSettings) -> None:
        self._signal, self._scale = settings.signal, settings.scale
        self._is_bare = settings.field is None
        units = [UNITS[name] for name in units_of(settings.signal)]
        self._quantity = UNITS[settings.unit].quantity if settings.unit else None
        if units and not self._quantity:
            self._quantity = units[0].quantity
        _, self._factor, self._shift = UNITS[settings.unit] if settings.unit else (None, 1.0, 0.0)
        self._codes = WIDE_CODES if settings.is_register else _CODES
        possible = _REGISTER_RANGE if settings.is_register else possible_range(settings.signal)
        self._lowest, self._highest = possible

    def convert(self, raw: object, unit: str | None = None) -> float:
        """A unit that comes with the value overrides the one in the settings."""
        if type(raw) is not float and type(raw) is not int:
            raw, unit = self._from_other(raw, unit)
        if raw in self._codes:
            raise BlankError("out_of_range", f"{raw} is a device's code for no value")
        factor, shift = self._conversion(unit) if unit else (self._factor, self._shift)
        try:
            value = raw * self._scale * factor + shift
        except OverflowError:
            value = math.inf
        if self._lowest <= value <= self._highest:
            return value
        if not math.isfinite(value):
            raise BlankError("not_a_number", f"{value} is no number")
        twins = (twin * self._scale * factor + shift for twin in negative_twins(raw))
        if any(self._lowest <= twin <= self._highest for twin in twins):
            raise FaultError("out_of_range", "unsigned")
        raise BlankError("out_of_range", f"{self._signal} cannot be {value:g}; check `unit`")

    def _from_other(self, raw: object, unit: str | None) -> tuple[float, str | None]:
        if isinstance(raw, VoidError):
            raise raw.with_traceback(None)
        if raw is None and self._is_bare:
            raise VoidError("no_value", "the payload is null")
        if raw is None or raw == "":
            raise SkipError("no_value", "the payload has no value there")
        if isinstance(raw, str | bool):
            word = str(raw).strip().lower()
            if self._signal == "occupancy" and word in _PRESENCE:
                return _PRESENCE[word], None
            if word in _VOID_WORDS:
                raise VoidError("no_value", f"the device says {word!r}")
            if word == "nan":
                return math.nan, None
            number, suffix = split_number(str(raw))
            return number, suffix or unit
        kind = "a list" if isinstance(raw, list) else "an object"
        raise SkipError("not_a_number", f"found {kind}; let `field` pick one number from it")

    def _conversion(self, spelling: str) -> tuple[float, float]:
        name = unit_named(spelling)
        if spelling in _FOREIGN_UNITS:
            raise SkipError("wrong_unit", f"the value is in {spelling}, which is not read")
        if name is None or self._quantity is None:
            return self._factor, self._shift
        unit = UNITS[name]
        if unit.quantity != self._quantity:
            raise SkipError("wrong_unit", f"the value is in {name}, which is no {self._quantity}")
        return unit.factor, unit.shift
