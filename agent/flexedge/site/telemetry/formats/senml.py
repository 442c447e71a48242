"""SenML in JSON (RFC 8428)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from flexedge.config.units import UNITS, unit_named, units_of
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.formats.decoder import ON_ARRIVAL, Decoder, Sample
from flexedge.site.telemetry.formats.documents import parse_auto
from flexedge.site.telemetry.skips import SkipError

# Smaller times count from now.
_FIRST_ABSOLUTE_TIME = 2**28
_LONGEST_NAME = 1024
# Units of SenML that a meter or a sensor may send, and that no signal comes in.
_OTHER_UNITS = frozenset(
    ("VAs", "VAh", "kVAh", "vars", "varh", "kvarh", "Ah", "mA", "mV", "dBW", "dBm", "Ohm", "%EL")
) | {"Pa", "ppm", "m", "m3", "l", "m3/s", "l/s", "m/h", "s", "count", "1/s", "1/min", "rad", "deg"}


class SenmlRecord(NamedTuple):
    name: str
    value: object
    total: object
    unit: str | None
    time: float


def resolve(pack: Any) -> Iterator[SenmlRecord]:
    """The records with their base fields applied. A base holds until another replaces it."""
    if not isinstance(pack, list) or not all(isinstance(record, dict) for record in pack):
        raise SkipError("unreadable", "not SenML, which is a list of objects")
    base: dict[str, Any] = {"bn": "", "bt": 0, "bu": None, "bv": 0, "bs": 0}
    for record in pack:
        for key in record:
            if key in base:
                base[key] = record[key]
        try:
            name = base["bn"][:_LONGEST_NAME] + record.get("n", "")
            value = _plus(base["bv"], record.get("v", record.get("vb", record.get("vs"))))
            total = _plus(base["bs"], record.get("s"))
            time = float(base["bt"]) + float(record.get("t", 0))
        except (TypeError, ValueError, OverflowError, KeyError):
            raise SkipError("unreadable", "a SenML field has the wrong type") from None
        unit = record.get("u", base["bu"])
        if isinstance(name, str):
            yield SenmlRecord(name, value, total, unit if isinstance(unit, str) else None, time)


def _plus(base: Any, value: Any) -> object:
    return base + value if type(value) in (int, float) else value


class SenmlDecoder(Decoder):
    def decode(self, message: Incoming) -> list[Sample]:
        samples: list[Sample] = []
        for record in resolve(parse_auto(message.payload)):
            if record.name != self._settings.field:
                continue
            stamp: object = record.time
            if record.time < _FIRST_ABSOLUTE_TIME:
                relative = record.time and not message.retained
                stamp = message.arrival + record.time if relative else ON_ARRIVAL
            samples.append((message.topic, *self._measure(record), stamp, None))
        if not samples:
            raise SkipError("no_value", f"no record is named {self._settings.field!r}")
        return samples

    def _measure(self, record: SenmlRecord) -> tuple[object, str | None]:
        """The value or the sum, and its unit."""
        value, unit = record.value, record.unit
        if record.total is not None and self._settings.is_register:
            value = record.total
            # A sum is in its unit times seconds. One that names a unit of energy means just that.
            named = UNITS.get(unit_named(unit or "") or "")
            if named and named.quantity == "power" and isinstance(value, int | float):
                return value * round(named.factor / UNITS["W"].factor), "J"
        if unit == "/" and "%" in units_of(self._settings.signal):
            return (100 * value if isinstance(value, int | float) else value), "%"
        if (unit == "/" or unit in _OTHER_UNITS) and units_of(self._settings.signal):
            raise SkipError("wrong_unit", f"the value is in {unit}, which is not read")
        return value, unit
