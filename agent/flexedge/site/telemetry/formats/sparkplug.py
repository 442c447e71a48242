"""Sparkplug B, on topics of the form `spBv1.0/group/KIND/node[/device]`."""

import struct
from typing import Any, NamedTuple

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.formats.decoder import OFFLINE, ON_ARRIVAL, Decoder, Sample, is_within
from flexedge.site.telemetry.formats.protobuf import fields
from flexedge.site.telemetry.skips import FaultError, SkipError, VoidError

# Field numbers of the messages Payload, Metric, PropertySet and PropertyValue.
_PAYLOAD_STAMP, _METRIC = 1, 2
_NAME, _ALIAS, _STAMP, _DATATYPE, _IS_NULL, _PROPERTIES = 1, 2, 3, 4, 7, 9
_INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _STRING = 10, 11, 12, 13, 14, 15
_KEYS, _VALUES = 1, 2
_PROPERTY_INT, _PROPERTY_LONG, _PROPERTY_STRING = 3, 4, 8

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_GOOD_QUALITY = 192
# `bdSeq` numbers a node's connections, and starts again after this many.
_CONNECTIONS = 256
_MOST_MISSED_BIRTHS = 16
# Stands for an alias that no longer holds. Real ones are not negative.
_LOST = -1


class Metric(NamedTuple):
    name: str | None
    alias: int | None
    datatype: int | None
    stamp: int | None
    parts: dict[int, int | bytes]

    @property
    def is_void(self) -> bool:
        """Whether the node says that it has no value, or none to rely on."""
        if self.parts.get(_IS_NULL):
            return True
        if _PROPERTIES not in self.parts:
            return False
        quality = self._property("Quality")
        code = quality.get(_PROPERTY_INT, quality.get(_PROPERTY_LONG, _GOOD_QUALITY))
        return code != _GOOD_QUALITY

    def value(self, datatype: int | None) -> object:
        """Data messages may leave out the datatype, which the birth gave."""
        parts = self.parts
        if self.is_void:
            return None
        for number, layout in ((_FLOAT, "<f"), (_DOUBLE, "<d")):
            data = parts.get(number)
            if isinstance(data, bytes) and len(data) == struct.calcsize(layout):
                return struct.unpack(layout, data)[0]
        whole = _integer(parts.get(_INT, parts.get(_LONG)))
        if whole is not None and (bits := _SIGNED_BITS.get(datatype or 0)):
            half = 1 << (bits - 1)
            return (whole + half) % (2 * half) - half
        if whole is not None:
            return whole
        return bool(parts[_BOOLEAN]) if _BOOLEAN in parts else _text(parts.get(_STRING))

    def unit(self) -> str | None:
        return _text(self._property("engUnit").get(_PROPERTY_STRING))

    def _property(self, name: str) -> dict[int, int | bytes]:
        data = self.parts.get(_PROPERTIES)
        listed = list(fields(data)) if isinstance(data, bytes) else []
        keys = [_text(key) for number, key in listed if number == _KEYS]
        values = [value for number, value in listed if number == _VALUES]
        found = dict(zip(keys, values, strict=False)).get(name)
        return dict(fields(found)) if isinstance(found, bytes) else {}


def parse_metrics(payload: bytes) -> list[Metric]:
    """A metric with no stamp of its own has the payload's."""
    listed = list(fields(payload))
    common = dict(listed).get(_PAYLOAD_STAMP)
    metrics = []
    for number, data in listed:
        if number == _METRIC and isinstance(data, bytes):
            parts = dict(fields(data))
            alias, datatype = _integer(parts.get(_ALIAS)), _integer(parts.get(_DATATYPE))
            stamp = _integer(parts.get(_STAMP) or common)
            metrics.append(Metric(_text(parts.get(_NAME)) or None, alias, datatype, stamp, parts))
    return metrics


def _integer(value: int | bytes | None) -> int | None:
    return value if isinstance(value, int) else None


def _text(value: int | bytes | None) -> str | None:
    return value.decode(errors="replace") if isinstance(value, bytes) else None


class SparkplugDecoder(Decoder):
    def __init__(self, settings: InputSettings) -> None:
        super().__init__(settings)
        #: For each node or device whose birth named the metric: [alias, datatype].
        #: Under `#` and a node's name: the `bdSeq` of its last birth, and of the one before.
        self._born: dict[str, Any] = {}
        self._is_for_devices = settings.topic.count("/") == 4 and not settings.topic.endswith("#")

    def memory(self) -> dict[str, Any]:
        return self._born

    def filters(self) -> list[str]:
        """Births and deaths matter too, whichever kind of message the settings name."""
        levels = self._settings.topic.split("/")
        if len(levels) < 4:
            return [self._settings.topic]
        levels[2] = "+"
        nodes = ["/".join(levels[:4])] if self._is_for_devices else []
        return ["/".join(levels), *nodes]

    def decode(self, message: Incoming) -> list[Sample]:
        levels = message.topic.split("/")
        kind = levels[2][1:] if len(levels) in (4, 5) else ""
        if kind not in ("BIRTH", "DATA", "DEATH"):
            raise SkipError("no_value", "not a Sparkplug birth or data message")
        device = "/".join([levels[1], *levels[3:]])
        if kind == "DEATH":
            self._bury(device, message.payload, is_node=len(levels) == 4)
            return [(device, OFFLINE, None, ON_ARRIVAL, None)]
        metrics = parse_metrics(message.payload)
        if kind == "BIRTH":
            self._learn(device, metrics)
            if len(levels) == 4:
                self._note_connection(device, _connection(metrics))
        if len(levels) == 4 and self._is_for_devices:
            raise SkipError("no_value", "this is about the edge node, not one of its devices")
        return self._samples(device, metrics)

    def _learn(self, device: str, metrics: list[Metric]) -> None:
        for reborn in [name for name in self._born if is_within(name, device)]:
            self._born[reborn][0] = _LOST
        self._born.pop(device, None)
        for metric in metrics:
            if metric.name == self._settings.field and self._has_room():
                self._born[device] = [metric.alias, metric.datatype]

    def _has_room(self) -> bool:
        return len(self._born) < 2 * limits.DEVICES_PER_INPUT

    def _note_connection(self, node: str, number: int | None) -> None:
        last, before = self._born.pop(f"#{node}", (None, None))
        if number is not None and self._has_room():
            self._born[f"#{node}"] = [number, before if number == last else last]

    def _bury(self, device: str, payload: bytes, is_node: bool) -> None:
        """Aliases die with their device. Raises SkipError for the will of an old connection."""
        if is_node:
            last, before = self._born.get(f"#{device}", (None, None))
            try:
                number = _connection(parse_metrics(payload))
            except SkipError:
                number = None
            if last is None or number is None:
                return  # It may be an old will, so the aliases may still hold.
            # A number a little ahead is that of a connection whose birth was missed.
            ahead = (number - last) % _CONNECTIONS
            if ahead and (number == before or ahead > _MOST_MISSED_BIRTHS):
                raise SkipError("no_value", "the death of an earlier connection")
            del self._born[f"#{device}"]
        for dead in [name for name in self._born if is_within(name, device)]:
            self._born[dead][0] = _LOST

    def _samples(self, device: str, metrics: list[Metric]) -> list[Sample]:
        name = self._settings.field
        alias, datatype = self._born.get(device, (None, None))
        samples: list[Sample] = []
        for m in metrics:
            if m.name is None and alias is not None and m.alias == alias:
                if m.datatype and datatype and m.datatype != datatype:
                    # A birth that was missed has given the alias to another metric.
                    alias = self._born[device][0] = _LOST
                    continue
            elif m.name != name:
                continue
            value = m.value(m.datatype or datatype)
            if value is None and m.is_void:
                value = VoidError("no_value", "the metric is null, or its quality is not good")
            samples.append((device, value, None, m.stamp or ON_ARRIVAL, None))
        if samples:
            return samples
        if any(metric.name is None for metric in metrics):
            if alias == _LOST:
                missed = FaultError("unknown_alias", "missed_birth")
                return [(device, missed, None, ON_ARRIVAL, None)]
            if device not in self._born:
                unknown = f"no birth has named {name!r}; restart the edge node"
                raise SkipError("unknown_alias", unknown)
        raise SkipError("no_value", f"no metric is named {name!r}")


def _connection(metrics: list[Metric]) -> int | None:
    numbers = (metric.value(None) for metric in metrics if metric.name == "bdSeq")
    return next((number for number in numbers if isinstance(number, int)), None)
