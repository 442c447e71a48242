"""InfluxDB line protocol: `measurement,tag=value field=1.5,other=2i 1773141320000000000`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.formats.decoder import ON_ARRIVAL, Decoder, Sample, text_of
from flexedge.site.telemetry.skips import SkipError

# Possessive throughout, so that no payload makes them backtrack.
_NAME = r"(?:\\.|[^\\,= \n])++"
_VALUE = r'"(?:\\[\s\S]|[^\\"])*+"|[^", \r\n]++'
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"(?P<measurement>(?:\\.|[^\\, \n])++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<stamp>-?[0-9]++))?[ \t\r]*+(?:\n|\Z)"
)
_BLANK = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r'\\([,= "\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


class Point(NamedTuple):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, object]
    stamp: str | None


def parse_lines(payload: bytes) -> Iterator[Point | None]:
    """Each line's point, or None for a broken line: it does not spoil the others."""
    text, place = text_of(payload), 0
    while (blank := _BLANK.match(text, place)) and (place := blank.end()) < len(text):
        line = _LINE.match(text, place)
        if line is None:
            yield None
            place = text.find("\n", place) + 1 or len(text)
            continue
        tags = {_plain(key): _plain(value) for key, value in _TAG.findall(line["tags"])}
        pairs = _FIELD.findall(line["fields"])
        fields = {_plain(key): _typed(value) for key, value in pairs}
        yield Point(_plain(line["measurement"]), tags, fields, line["stamp"])
        place = line.end()


def _plain(escaped: str) -> str:
    return _ESCAPE.sub(r"\1", escaped) if "\\" in escaped else escaped


def _typed(value: str) -> object:
    if value.startswith('"'):
        return _plain(value[1:-1])
    try:
        return int(value[:-1]) if value[-1] in "iu" else float(value)
    except ValueError:
        return _BOOLEANS.get(value.lower(), value)


class InfluxDecoder(Decoder):
    """Each series, a measurement with its tags, is a device of its own."""

    def decode(self, message: Incoming) -> list[Sample]:
        key, wanted = self._settings.field, self._settings.tags.items()
        samples: list[Sample] = []
        broken = False
        for point in parse_lines(message.payload):
            if point is None:
                broken = True
            elif key in point.fields and wanted <= point.tags.items():
                tags = "".join(f",{tag}={value}" for tag, value in sorted(point.tags.items()))
                device = f"{message.topic} {point.measurement}{tags}"
                samples.append((device, point.fields[key], None, point.stamp or ON_ARRIVAL, None))
        if samples:
            return samples
        if broken:
            raise SkipError("unreadable", "not InfluxDB line protocol")
        raise SkipError("no_value", f"no line has the field {key!r}")
