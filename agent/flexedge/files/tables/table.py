"""Small tables with known column names, however a spreadsheet saved them."""

import difflib
import logging
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, date, timedelta, tzinfo
from itertools import islice
from pathlib import Path

import numpy as np

from flexedge.errors import InputError
from flexedge.files.tables.cells import CellError, key, plain, shown
from flexedge.files.tables.dates import DateOrderError, Stamps, parse_stamps, stamps_of_numbers
from flexedge.files.tables.localtime import meanings
from flexedge.files.tables.numbers import decimal_mark, is_number, parse_number
from flexedge.files.tables.sheets import Line, Sheet, open_data, read_sheets
from flexedge.files.tables.words import is_total
from flexedge.files.tables.writer import unguarded

log = logging.getLogger(__name__)

MAX_ROWS = 100_000
MAX_CHARS = 8_000_000
_PREAMBLE_LINES = 100
_YES = {"1", "true", "yes", "y", "on", "ja", "wahr", "waar", "oui", "vrai", "si", "vero"}
_NO = {"0", "false", "no", "n", "off", "nein", "nee", "falsch", "onwaar", "non", "faux", "falso"}


class CsvTable:
    """Each method parses a whole column, or raises InputError with the line of the bad cell.

    Names go through `key`, so "Start " and "START" are both "start". A missing column is empty.
    """

    def __init__(self, sheet: Sheet, header: Line, rows: list[Line]) -> None:
        self.name = sheet.name
        self.header_line = header[0]
        self.lines = [line for line, _ in rows]
        self._cells = {
            key(title): [cells[i].strip() if i < len(cells) else "" for _, cells in rows]
            for i, title in enumerate(header[1])
            if key(title)
        }
        self.columns = list(self._cells)
        self._sample = [cell for _, cells in rows[:200] for cell in cells]
        self._delimiter = sheet.delimiter

    def __len__(self) -> int:
        return len(self.lines)

    def fault(self, row: int, message: str) -> InputError:
        """An error about the row with this index; `message` gives the cause and the fix."""
        return InputError(f"{self.name}: line {self.lines[row]}: {message}")

    def texts(self, column: str, *, required: bool = False) -> list[str]:
        cells = self._cells.get(column, [""] * len(self))
        if required and "" in cells:
            raise self.fault(cells.index(""), f"{column} is empty. Fill it in.")
        return [unguarded(cell) for cell in cells]

    def numbers(self, column: str, *, required: bool = False) -> list[float]:
        """NaN where a cell is empty or says that it is not known."""
        cells = self.texts(column, required=required)
        mark = decimal_mark(cells, self._sample, self._delimiter)
        values = []
        for row, cell in enumerate(cells):
            try:
                value, unit = parse_number(cell, mark)
                if math.isnan(value) and (required or not _says_unknown(cell)):
                    raise ValueError("is not a number")
                if key(unit) and not column.endswith(f"_{key(unit)}"):
                    raise ValueError("is not in the column's unit")
            except ValueError as error:
                cure = "Write a plain number such as 1234.5."
                raise self.fault(row, f"{column}: {shown(cell)} {error}. {cure}") from None
            values.append(value)
        return values

    def flags(self, column: str) -> list[bool]:
        """An empty cell is false."""
        words = [key(cell).removesuffix("_0") for cell in self.texts(column)]
        for row, word in enumerate(words):
            if word and word not in _YES | _NO:
                raise self.fault(row, f"{column}: {shown(word)} is neither. Write 1 or 0.")
        return [word in _YES for word in words]

    def dates(self, column: str) -> list[date]:
        stamps = self._stamps([column], UTC)
        return [date(1970, 1, 1) + timedelta(days=day) for day in stamps.day.tolist()]

    def times(
        self, columns: Sequence[str], zone: tzinfo, day_first: bool | None = None
    ) -> list[list[float]]:
        """Epoch seconds for each of `columns`, which share one order of day and month."""
        stamps = self._stamps(
            columns, zone, day_first, "Say which with --day-first or --month-first."
        )
        before, after = meanings(stamps.wall_s, zone)
        local = np.isnan(stamps.offset_s)
        for index in np.flatnonzero(local & (before != after)).tolist():
            raise self.fault(
                index % len(self),
                f"the clocks change at this {columns[index // len(self)]}, so it means two times "
                "or none. Add its offset, as in 2026-10-25T02:30+01:00.",
            )
        times = np.where(local, before, stamps.wall_s - stamps.offset_s)
        return [part.tolist() for part in np.split(times, len(columns))]

    def _stamps(
        self, columns: Sequence[str], zone: tzinfo, day_first: bool | None = None, option: str = ""
    ) -> Stamps:
        cure = "Write it as 2026-07-31 or 2026-07-31T14:00."
        cells = [cell for column in columns for cell in self.texts(column, required=True)]
        if all(map(is_number, cells)):
            numbers = np.array([parse_number(cell, ".")[0] for cell in cells])
            if stamps := stamps_of_numbers(numbers):
                return stamps
        try:
            stamps = parse_stamps([[" ".join(cell.split()) for cell in cells]], zone, day_first)
            for index in np.flatnonzero(np.isnan(stamps.day)):
                raise CellError(int(index), f"{shown(cells[index])} has no date")
        except CellError as error:
            column, row = divmod(error.index, len(self))
            raise self.fault(row, f"{columns[column]}: {error}. {cure}") from None
        except DateOrderError as error:
            raise self.fault(0, f"{error}, such as {shown(cells[0])}. {option or cure}") from None
        return stamps


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] | None = ()
) -> CsvTable:
    """The table under the first row that names the `required` columns, in a CSV or a workbook.

    Any other column is named in a warning, or refused if it looks like a misspelt known one.
    With `optional=None`, any other column is accepted.
    """
    nearest: tuple[str, Line] = (str(path), (1, []))
    with open_data(path) as stream:
        for sheet in read_sheets(stream, str(path)):
            for line in islice(sheet.lines, _PREAMBLE_LINES):
                if not _missing(line, required):
                    table = CsvTable(sheet, line, list(_rows(sheet, line)))
                    _check_header(table, line, None if optional is None else [*required, *optional])
                    return table
                if len(_missing(line, required)) < len(_missing(nearest[1], required)):
                    nearest = sheet.name, line
    name, line = nearest
    raise InputError(
        f"{name}: line {line[0]}: no column {', '.join(_missing(line, required))}. "
        f"The header row must name {', '.join(required)}."
    )


def _missing(line: Line, required: Sequence[str]) -> list[str]:
    keys = set(map(key, line[1]))
    return [column for column in required if column not in keys]


def _is_unit(text: str) -> bool:
    return text[0] + text[-1] in ("()", "[]") or not key(text) or text in ("°C", "K", "kW", "kWh")


def _says_unknown(cell: str) -> bool:
    return cell.startswith("#") or key(cell) in {"", "na", "n_a", "nan", "null", "none", "unknown"}


def _rows(sheet: Sheet, header: Line) -> Iterator[Line]:
    titles, size, left = header[1], 0, []
    for count, (number, cells) in enumerate(sheet.lines):
        size += 2 * max(len(cells), len(titles)) + len("".join(cells))
        if count >= MAX_ROWS or size > MAX_CHARS:
            raise InputError(
                f"{sheet.name}: over the limit of {MAX_ROWS:,} rows or {MAX_CHARS:,} characters. "
                "Split it."
            )
        filled = [text for cell in cells if (text := plain(cell))]
        if not filled or cells == titles or filled[0].startswith("```"):
            continue
        is_comment = filled[0].startswith("#") and len(filled) == 1
        is_units = count == 0 and all(_is_unit(text) for text in filled)
        if is_comment or is_units or is_total(filled[0]):
            left.append((number, shown(filled[0])))
        elif sheet.delimiter and any(cell.strip() for cell in cells[len(titles) :]):
            raise InputError(
                f"{sheet.name}: line {number} has more cells than the header. "
                f"Put quotes around any value with {sheet.delimiter!r} in it."
            )
        else:
            yield number, cells
    if left:
        more = f", and {len(left) - 1:,} more like it" * (len(left) > 1)
        log.info("%s: line %d is left out: %s%s", sheet.name, *left[0], more)


def _check_header(table: CsvTable, header: Line, known: list[str] | None) -> None:
    place = f"{table.name}: line {header[0]}"
    keys = [key(title) for title in header[1]]
    unknown = []
    for column in table.columns:
        if keys.count(column) > 1:
            raise InputError(f"{place}: two columns are named {shown(column)}. Remove one.")
        if known is not None and column not in known:
            absent = [name for name in known if name not in keys]
            for close in difflib.get_close_matches(column, absent, n=1, cutoff=0.75):
                raise InputError(
                    f"{place}: unknown column {shown(column)}; did you mean {close!r}?"
                )
            unknown.append(shown(column))
    if unknown:
        more = f" and {len(unknown) - 12:,} more" * (len(unknown) > 12)
        log.warning("%s: unknown column %s%s is left out.", place, ", ".join(unknown[:12]), more)
