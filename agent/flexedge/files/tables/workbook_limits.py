"""Measures a workbook's XML before openpyxl, which builds whole rows and parts in memory."""

from contextlib import suppress
from xml.parsers import expat
from zipfile import ZipFile

from flexedge.errors import InputError
from flexedge.files.text import MIB

MAX_DEPTH = 100
MAX_SHEETS = 400
MAX_ROW_TAGS = 70_000
#: Each value earns room for some more. An empty row counts as eight.
MAX_EMPTY_CELLS = 2_000_000
#: Of styles, names and whatever else is neither a cell nor a shared string.
MAX_OTHER_TAGS = 200_000
MAX_STRING_TAGS = 2_200_000
#: Of the parts that are held in memory whole, and of a single row or tag.
MAX_HELD_BYTES = 64 * MIB
MAX_ROW_BYTES = 2 * MIB


def over_limit(name: str, limit: str) -> InputError:
    return InputError(
        f"{name}: the workbook is over the limit of {limit}. "
        "Copy the readings to a new workbook, or save them as CSV."
    )


def count_values(archive: ZipFile, name: str) -> int:
    """The number of filled cells. Raises InputError if the workbook is over a limit."""
    census = _Census(name)
    for member in archive.infolist():
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = census.start, census.end
        parser.EntityDeclHandler = census.entity
        census.depth = census.row_depth = census.run_bytes = 0
        # A picture fails here at once, and openpyxl reports a broken part that it needs.
        with archive.open(member) as part, suppress(expat.ExpatError, LookupError, ValueError):
            while data := part.read(MIB // 16):
                parser.Parse(data)
                census.fed(len(data))
    if census.strings > MAX_OTHER_TAGS + 4 * census.values:
        raise over_limit(name, f"{MAX_OTHER_TAGS:,} tags of text that no cell uses")
    return census.values


class _Census:
    def __init__(self, name: str) -> None:
        self.values = self.depth = self.row_depth = self.run_bytes = 0
        self._name, self._root = name, ""
        self._sheets = self._row_tags = self._empty = self.strings = self._others = 0
        self._held_bytes = 0

    def start(self, name: str, _: object) -> None:
        tag = name.rpartition(":")[2]
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise over_limit(self._name, f"{MAX_DEPTH} levels of XML")
        if self.row_depth:
            is_value = tag in ("v", "is")
            self.values += is_value
            self._empty += -12 if is_value else 1
            self._row_tags += 1
            return
        self.run_bytes = 0
        if self.depth == 1:
            self._root = tag
        elif self._root == "worksheet" and tag == "row":
            self.row_depth, self._row_tags, self._empty = self.depth, 0, self._empty + 8
        elif self._root == "sst":
            # Each shared string is built whole, as a row is.
            self.strings += 1
            self._row_tags = self._row_tags + 1 if self.depth > 2 else 0
        elif self._root != "calcChain" and not self._root.startswith(("pivotCache", "chartSpace")):
            self._others += 1
            self._sheets += tag == "sheet"

    def end(self, _: str) -> None:
        if self.depth == self.row_depth:
            self.row_depth = 0
        self.depth -= 1

    def entity(self, *_: object) -> None:
        raise InputError(
            f"{self._name}: the workbook declares XML entities. "
            "Download it again, or save it as CSV."
        )

    def fed(self, size: int) -> None:
        self.run_bytes += size
        self._held_bytes += size * (not self.row_depth and self._root != "calcChain")
        for count, limit, what in (
            (self._row_tags, MAX_ROW_TAGS, "tags in a row or a text"),
            (self._empty, MAX_EMPTY_CELLS, "empty cells"),
            (self._sheets, MAX_SHEETS, "sheets"),
            (self.strings, MAX_STRING_TAGS, "tags of shared text"),
            (self._others, MAX_OTHER_TAGS, "styles and other entries"),
            (self.run_bytes, MAX_ROW_BYTES, "bytes in a row or a tag"),
            (self._held_bytes, MAX_HELD_BYTES, "bytes outside its rows"),
        ):
            if count > limit:
                raise over_limit(self._name, f"{limit:,} {what}")
