"""A column of a large table, kept as compactly as the file itself."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.config.units import UNITS
from flexedge.files.exports.quantities import unit_in
from flexedge.files.tables.cells import CellError, plain, shown
from flexedge.files.tables.numbers import is_number, parse_number

MAX_LABELS = 500
_LARGEST = 1e30


class Column:
    def __init__(self, title: str, more: str = "") -> None:
        self.title = title
        #: Text from the other header rows: the column's group or unit.
        self.more = more
        self._chunks: list[str] = []

    @property
    def heading(self) -> str:
        return f"{self.title} {self.more}".strip()

    def extend(self, cells: Sequence[str]) -> None:
        text = "\n".join(map(str.strip, cells))
        if text.count("\n") >= len(cells):
            text = "\n".join(" ".join(cell.split()) for cell in cells)
        if cells:
            self._chunks.append(text)

    def chunks(self) -> Iterator[list[str]]:
        return (chunk.split("\n") for chunk in self._chunks)

    def mapped(self, title: str, change: Callable[[str], str]) -> "Column":
        column = Column(title)
        for cells in self.chunks():
            column.extend(list(map(change, cells)))
        return column

    def only(self, rows: Bools) -> "Column":
        """The cells of the marked rows. Rows past the end of `rows` are left out."""
        column, done = Column(self.title, self.more), 0
        for cells in self.chunks():
            column.extend(list(compress(cells, rows[done : done + len(cells)])))
            if (done := done + len(cells)) >= len(rows):
                break
        return column

    @cached_property
    def sample(self) -> list[str]:
        """Some of the different values, from all over the column."""
        filled = [chunk for chunk in self._chunks if chunk.strip("\n")]
        cells: list[str] = []
        for chunk in filled[:: len(filled) // 4 + 1]:
            distinct = list(dict.fromkeys(chunk.split("\n")))
            cells += distinct[:: len(distinct) // 50 + 1]
        return [text for cell in dict.fromkeys(cells) if (text := plain(cell))]

    def mostly(self, test: Callable[[str], bool]) -> bool:
        """Whether the test holds for most cells that have a digit."""
        cells = [cell for cell in self.sample if any(map(str.isdigit, cell)) and cell[0] != "#"]
        return 2 * sum(map(test, cells)) >= len(cells) > 0

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    def labels(self) -> tuple[list[str], Ints] | None:
        """The different texts and each row's index among them, or None if they are too many."""
        spellings: dict[str, int] = {}
        names: dict[str, tuple[int, str]] = {}
        codes = []
        for cells in self.chunks():
            for cell in dict.fromkeys(cells):
                text = " ".join(plain(cell).split())
                known = names.setdefault(text.casefold().rstrip("."), (len(names), text))
                spellings[cell] = known[0]
                if len(spellings) > MAX_LABELS:
                    return None
            codes.append(np.fromiter(map(spellings.__getitem__, cells), np.int16))
        return [text for _, text in names.values()], np.concatenate(codes)

    def numbers(self, mark: str | None) -> tuple[Floats, str]:
        """The values, NaN where not known, and the unit if the cells carry one."""
        parts: list[Floats] = []
        units: list[str] = []

        @lru_cache(maxsize=2**14)
        def careful(cell: str) -> float:
            value, written = parse_number(cell, mark)
            if not written:
                return value
            unit = unit_in(written) or written
            if not units:
                units.append(unit)
            if unit == units[0]:
                return value
            # Dashboards switch between W and kW from one cell to the next.
            own, first = UNITS.get(unit), UNITS.get(units[0])
            if not own or not first or own.quantity != first.quantity or own.shift != first.shift:
                raise ValueError(f"is not in {units[0]}, as the cells above it are")
            return value * own.factor / first.factor

        for chunk in self._chunks:
            values = _plain_numbers(chunk, mark)
            if values is None:
                cells = chunk.split("\n")
                values = np.empty(len(cells))
                for row, cell in enumerate(cells):
                    try:
                        values[row] = careful(cell)
                    except ValueError as error:
                        index = sum(map(len, parts)) + row
                        raise CellError(index, f"{shown(cell)} {error}") from error
            parts.append(np.where(np.abs(values) < _LARGEST, values, math.nan))
        return np.concatenate(parts), "".join(units)


def _plain_numbers(chunk: str, mark: str | None) -> Floats | None:
    """Fast path for cells of only digits and the decimal mark; None for any other chunk."""
    if "_" in chunk or (mark != "." and "." in chunk):
        return None
    cells = (chunk.replace(",", ".") if mark == "," else chunk).split("\n")
    try:
        return np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        return None
