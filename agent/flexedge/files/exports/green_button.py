"""Green Button XML (NAESB ESPI), as an ordinary table."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from flexedge.errors import InputError
from flexedge.files.tables import words
from flexedge.files.tables.sheets import Line, Sheet
from flexedge.files.text import decode

MAX_DEPTH = 100
MAX_NAMES = 2000
#: Tags allowed in all, and more for each reading.
_SPARE_TAGS, _TAGS_PER_READING = 300_000, 20
_MAX_TAG_CHARS = 2**21
_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"0": "", "1": "import", "4": "net", "19": "export", "20": "total"}
_ELECTRICITY = re.compile("[012]|elec.*", re.IGNORECASE)
#: accumulationBehaviour: bulk quantity, cumulative and summation.
_CUMULATIVE = ("1", "3", "9")
#: What a block's own header may say in place of a ReadingType, by the ReadingType's names.
_BLOCK_FIELDS = {
    "unitOfMeasure": "uom",
    "uom": "uom",
    "secondsPerInterval": "intervalLength",
    "intervalLength": "intervalLength",
    "serviceType": "commodity",
    "servicePointId": "point",
}
_LATEST_S = 4_000_000_000


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    kind: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    #: The line, start, duration and value of each reading, one after the other.
    readings: "array[float]" = field(default_factory=lambda: array("d"))


def read_green_button(stream: BinaryIO, name: str) -> Sheet:
    parser = create_parser()
    handler = _Handler(name, parser)
    parser.setContentHandler(handler)
    try:
        # Fed as text, because a re-saved file may not be in the encoding that it declares.
        for number, piece in enumerate(decode(stream, name)):
            handler.quiet_chars += len(piece)
            parser.feed(piece if number else re.sub(r"^\s*<\?xml[^>]{0,200}>", "", piece))
            if handler.quiet_chars > _MAX_TAG_CHARS:
                raise InputError(f"{name}: a tag or a comment has no end. Download it again.")
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{name}: declares XML entities, which Green Button data never does. Download it again."
        ) from None
    except SAXParseException as error:
        place = f"line {error.getLineNumber()}: {error.getMessage()}"
        raise InputError(f"{name}: {place}. The XML is broken; download it again.") from None
    if not any(entry.readings for entry in handler.entries):
        raise InputError(
            f"{name}: XML or HTML, but without Green Button interval readings. "
            "Download the usage data, or save the table as CSV or xlsx."
        )
    return Sheet(name, _table(handler.entries, name))


class _Handler(ContentHandler):
    def __init__(self, name: str, place: Locator) -> None:
        super().__init__()
        self.entries = [_Entry()]
        #: Characters fed to the parser since the last start tag.
        self.quiet_chars = 0
        self._name, self._place = name, place
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._names: set[str] = set()
        self._tags_left = _SPARE_TAGS

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        tag = name.rpartition(":")[2]
        self._path.append(tag)
        self._text, self.quiet_chars = "", 0
        if len(self._path) > MAX_DEPTH:
            raise InputError(f"{self._name}: nested over {MAX_DEPTH} deep. Download it again.")
        self._names.update((name, *attrs.getNames()))
        self._tags_left -= 1
        if self._tags_left < 0 or len(self._names) > MAX_NAMES:
            raise InputError(
                f"{self._name}: over the limit of {_SPARE_TAGS:,} tags that hold no reading, or of "
                f"{MAX_NAMES:,} different names. Download the usage data again."
            )
        if tag == "entry":
            self.entries.append(_Entry())
        elif tag == "IntervalBlock" and (last := self.entries[-1]).readings:
            self.entries.append(_Entry(last.links, fields=dict(last.fields)))
        elif tag == "link":
            links = self.entries[-1].links.setdefault(attrs.get("rel") or "", [])
            links.append((attrs.get("href") or "").rstrip("/"))
        elif tag == "IntervalReading":
            self._reading = {}
        elif tag in ("ReadingType", "MeterReading"):
            self.entries[-1].kind = tag

    def characters(self, content: str) -> None:
        self._text = (self._text + content).lstrip()[:100]

    def endElement(self, name: str) -> None:  # noqa: N802
        tag = self._path.pop()
        if tag == "IntervalReading":
            self._keep_reading()
        elif "IntervalReading" in self._path:
            self._reading[tag] = self._text.strip()
        elif self._path[-1:] == ["ReadingType"] or tag in _BLOCK_FIELDS:
            self.entries[-1].fields[_BLOCK_FIELDS.get(tag, tag)] = self._text.strip()

    def _keep_reading(self) -> None:
        line = self._place.getLineNumber() or 0
        try:
            start = float(self._reading["start"])
            duration = float(self._reading.get("duration") or 0)
            value = float(self._reading.get("value") or "nan")
            if not (6e8 < start < _LATEST_S and 0 <= duration < _LATEST_S - start):
                raise ValueError
        except (KeyError, ValueError):
            raise InputError(
                f"{self._name}: line {line}: a reading has no proper start, duration or value. "
                "Download the file again."
            ) from None
        if self._reading.get("readingQuality", "") in words.BAD:
            value = math.nan
        self._tags_left += _TAGS_PER_READING
        self.entries[-1].readings.extend((line, start, duration, value))


def _table(entries: list[_Entry], name: str) -> Iterator[Line]:
    yield 1, ["start", "end", "series", "unit", "value"]
    types = {e.links.get("self", [""])[0]: e for e in entries if e.kind == "ReadingType"}
    # A MeterReading links to its ReadingType and its IntervalBlocks, whose URLs extend its own.
    owners: dict[str, tuple[int, _Entry]] = {}
    for number, entry in enumerate((e for e in entries if e.kind == "MeterReading"), 1):
        related = entry.links.get("related", [])
        for kind in (types[link] for link in related if link in types):
            own = [link for link in related if link not in types] + entry.links.get("self", [])
            owners |= dict.fromkeys(own, (number, kind))
    described = [e for e in entries if e.kind == "ReadingType"]
    points: dict[tuple[str | None, ...], int] = {}
    for entry in (e for e in entries if e.readings):
        if not described:
            point = tuple(map(entry.fields.get, ("point", "commodity", "uom")))
            yield from _rows(entry.readings, points.setdefault(point, len(points) + 1), entry, name)
            continue
        links = [*entry.links.get("up", []), *entry.links.get("self", [])]
        links += [link.rpartition("/IntervalBlock")[0] for link in links]
        fallback = (1, described[0]) if len(described) == 1 else None
        owner = next((owners[link] for link in links if link in owners), fallback)
        if owner is None:
            raise InputError(
                f"{name}: line {entry.readings[0]:.0f}: no ReadingType says what these readings "
                "measure. Download the whole file again."
            )
        yield from _rows(entry.readings, *owner, name)


def _rows(readings: "array[float]", number: int, kind: _Entry, name: str) -> Iterator[Line]:
    fields = kind.fields
    code = fields.get("uom", "")
    unit = _UNITS.get(code, f"unit {code}" if code.isdecimal() else code)
    series = f"meter {number} {_DIRECTIONS.get(fields.get('flowDirection', '0'), 'reactive')}"
    if not _ELECTRICITY.fullmatch(fields.get("commodity", "0")):
        series = f"meter {number} gas, water or heat"
    # Some utilities mark interval energy as cumulative, so only non-cumulative codes are trusted.
    if fields.get("accumulationBehaviour") not in _CUMULATIVE:
        series += " delta"
    power, usual = fields.get("powerOfTenMultiplier") or "0", fields.get("intervalLength") or "0"
    if not re.fullmatch(r"[-+]?[0-9]{1,2}", power) or not re.fullmatch("[0-9]{1,8}", usual):
        raise InputError(f"{name}: a ReadingType is damaged. Download the file again.")
    for index in range(0, len(readings), 4):
        line, start, duration, value = readings[index : index + 4]
        end = start + (duration or int(usual))
        yield (
            int(line),
            [f"{start:.0f}", f"{end:.0f}", series, unit, f"{value * 10 ** int(power):.9e}"],
        )
