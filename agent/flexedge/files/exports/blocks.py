"""Finds the tables of dated rows in a sheet, among titles, notes, totals and repeated headers."""

import logging
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from flexedge.arrays import Floats
from flexedge.errors import InputError
from flexedge.files.exports.columns import Column
from flexedge.files.exports.quantities import unit_in
from flexedge.files.tables import words
from flexedge.files.tables.cells import CellError, plain, shown
from flexedge.files.tables.dates import (
    has_clock,
    has_date,
    shape_of,
    split_range,
    stamps_of_numbers,
)
from flexedge.files.tables.numbers import DecimalMarkError, decimal_mark, is_number, parse_number
from flexedge.files.tables.sheets import Line, Sheet

log = logging.getLogger(__name__)

MAX_BLOCKS = 100
MAX_UNDATED_LINES = 10_000
#: The limits on the text of undated lines, and on the cells that short rows lack.
MAX_UNDATED_CHARS = 2_000_000
MAX_ABSENT_CELLS = 30_000_000
_BATCH_ROWS = 2048
#: Up to this many dated rows above another header are the export's metadata, not a table.
PREAMBLE_ROWS = 3


@dataclass
class Block:
    """All the rows of a sheet that stand under one header."""

    name: str
    delimiter: str
    columns: list[Column]
    #: The column that has a date in each row.
    anchor: int
    #: The cells above the header.
    preamble: list[str]
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    #: Per header: first row, how many sections so far began at the same time, and the notes above.
    sections: list[tuple[int, int, list[str]]] = field(default_factory=list)
    #: The error for the first unreadable row. Raised only if this block turns out to be a table.
    flaw: str = ""
    was_wide: bool = False
    #: The decimal mark, if the user has named it or a table beside this one shows it.
    mark: str | None = None

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}: line {self.lines[row]}: {message}")

    def numbers(self, column: Column) -> tuple[Floats, str]:
        table = (cell for other in self.columns for cell in other.sample)
        try:
            return column.numbers(self.mark or decimal_mark(column.sample, table, self.delimiter))
        except CellError as error:
            cure = "Write a plain number such as 1234.5, or leave the cell empty."
            if isinstance(error.__cause__, DecimalMarkError):
                cure = "Name the decimal mark with --decimal point or --decimal comma."
            raise self.fault(error.index, f"{shown(column.title)}: {error}. {cure}") from None


def find_blocks(sheet: Sheet) -> list[Block]:
    finder = _Finder(sheet)
    batch: list[Line] = []
    size = 0
    for line in sheet.lines:
        batch.append(line)
        size += len(line[1]) + len("".join(line[1]))
        if len(batch) == _BATCH_ROWS or size > MAX_UNDATED_CHARS:
            finder.take(batch)
            batch, size = [], 0
    if batch:
        finder.take(batch)
    return finder.finish()


class _Finder:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._blocks: dict[tuple[str, ...], Block] = {}
        self._block: Block | None = None
        self._pending: list[list[str]] = []
        self._undated: list[Line] = []
        self._recent: deque[list[str]] = deque(maxlen=60)
        self._shapes: set[str] = set()
        self._openings: Counter[tuple[int, str]] = Counter()
        self._last_date = ""
        self._undated_chars = self._absent_cells = 0

    def take(self, batch: list[Line]) -> None:
        numbers, rows = zip(*batch, strict=True)
        block = self._block
        if block and not self._undated and set(map(len, rows)) == {len(block.columns)}:
            columns = list(zip(*rows, strict=True))
            if self._shapes.issuperset(shape_of("\0".join(columns[block.anchor])).split("\0")):
                for column, cells in zip(block.columns, columns, strict=True):
                    column.extend(cells)
                block.lines.extend(numbers)
                self._last_date = rows[-1][block.anchor]
                return
        for line in batch:
            self._take_line(line)
        self._flush()

    def finish(self) -> list[Block]:
        if self._block:
            self._leave_out(self._block, at_end=True)
        blocks = list(self._blocks.values())
        tables = [b for b in blocks if len(b.lines) > PREAMBLE_ROWS]
        tables = tables or [b for b in blocks if any(c.is_numeric for c in b.columns)][-1:]
        for block in tables:
            if block.flaw:
                raise InputError(f"{block.name}: {block.flaw}")
        return tables or blocks[-1:]

    def _take_line(self, line: Line) -> None:
        cells, block = line[1], self._block
        if not any(map(str.strip, cells)):
            return
        if block and not self._undated and block.anchor < len(cells):
            if not cells[block.anchor].strip() and any(map(has_clock, cells[:4])):
                cells[block.anchor] = self._last_date if not has_clock(self._last_date) else ""
            if shape_of(cells[block.anchor]) in self._shapes:
                self._add(block, line)
                return
        anchor = self._anchor(cells)
        is_settled = block is not None and len(block.lines) > PREAMBLE_ROWS
        if anchor is not None:
            header = self._header(anchor, is_settled)
            if block and header is None and anchor == block.anchor:
                self._leave_out(block, at_end=False)
            elif block and header is None and _continues_beside(block, cells, anchor):
                self._add(block, line)
                return
            elif header is not None or not is_settled:
                block = self._open(header, anchor, cells)
            else:
                block = None
            if block:
                self._shapes.add(shape_of(cells[anchor]))
                self._add(block, line)
                return
        self._undated_chars *= bool(self._undated)
        self._undated_chars += len(cells) + len("".join(cells))
        self._undated.append(line)
        self._recent.append(cells)
        if len(self._undated) > MAX_UNDATED_LINES or self._undated_chars > MAX_UNDATED_CHARS:
            raise InputError(
                f"{self._sheet.name}: no date in the {len(self._undated) - 1:,} lines from line "
                f"{self._undated[0][0]}, which is the limit. Write times as 2026-07-31 14:00."
            )

    def _anchor(self, cells: list[str]) -> int | None:
        """The index of the column with this row's date; the current block's is tried first."""
        own = [self._block.anchor] if self._block and self._block.anchor < len(cells) else []
        places = [*own, *range(min(len(cells), 300))]
        for place in places:
            if has_date(cells[place]) or has_date(split_range(cells[place])[0]):
                return place
        above = [row for _, row in self._undated[-2:]]
        for place in places:
            is_named = any(place < len(row) and row[place] in words.TIME for row in above)
            is_time = is_named or (place == 0 and not above and not own) or place in own
            if is_time and _is_numeric_stamp(cells[place]):
                return place
        return None

    def _header(self, anchor: int, is_settled: bool) -> int | None:
        """Which of the undated lines names the columns."""
        for index in reversed(range(max(len(self._undated) - 4, 0), len(self._undated))):
            cells = self._undated[index][1]
            filled = [cell for cell in cells if cell.strip()]
            is_named = anchor < len(cells) and cells[anchor] in words.TIME
            is_named = is_named and not re.search(r"\d{4}", cells[anchor])
            if (
                index
                and _is_units(cells, anchor)
                and len(self._undated[index - 1][1]) == len(cells)
            ):
                continue
            if is_settled and self._block and _titles(cells) == _titles_of(self._block):
                return index
            is_text = not any(map(is_number, filled)) or len(filled) > 20
            if len(cells) > 1 and (is_named or (is_text and not is_settled)):
                return index
        return None

    def _open(self, header: int | None, anchor: int, cells: list[str]) -> Block:
        self._flush()
        rows = [row for _, row in self._undated]
        titles = ("",) * len(cells) if header is None else _titles(rows[header])
        block = self._blocks.get(titles)
        if block is None or block.anchor != anchor:
            if len(self._blocks) >= MAX_BLOCKS:
                raise InputError(f"{self._sheet.name}: over {MAX_BLOCKS} tables. Export just one.")
            columns = [Column(title) for title in titles]
            # A number past the last header cell means that a delimiter split a value in two.
            spare = range(len(titles), len(cells))
            if header is not None and not any(is_number(cells[place]) for place in spare):
                columns += [Column("") for _ in spare]
            columns += [Column("") for _ in range(len(columns), anchor + 1)]
            if header is not None:
                _describe(columns, rows[:header][-3:], rows[header + 1 :], anchor)
            above = list(self._recent)[: None if header is None else header - len(rows)]
            preamble = [cell for row in above for cell in row if cell.strip()]
            block = Block(self._sheet.name, self._sheet.delimiter, columns, anchor, preamble)
            self._blocks[titles] = block
        opening = id(block), cells[anchor]
        self._openings[opening] += 1
        notes = [" ".join(row)[:200] for row in rows[:header][-12:]]
        block.sections.append((len(block.lines), self._openings[opening], notes))
        if header is not None:
            self._undated = self._undated[header + 1 :]
            self._leave_out(block, at_end=False)
        self._block, self._undated, self._shapes = block, [], set()
        return block

    def _add(self, block: Block, line: Line) -> None:
        number, cells = line
        width = len(block.columns)
        if len(block.lines) < PREAMBLE_ROWS:
            self._recent.append(cells)
        else:
            self._recent.clear()
        if block.delimiter and not block.flaw and any(map(is_number, cells[width:])):
            block.flaw = (
                f"line {number} has more cells than the header. "
                f"Put quotes around any value with {block.delimiter!r} in it."
            )
        self._absent_cells += max(width - len(cells), 0)
        if self._absent_cells > MAX_ABSENT_CELLS:
            raise InputError(
                f"{block.name}: line {number}: the rows so far lack more than the limit of "
                f"{MAX_ABSENT_CELLS:,} cells. Delete the columns that are not used."
            )
        self._last_date = cells[block.anchor]
        self._pending.append(cells[:width] + [""] * (width - len(cells)))
        block.lines.append(number)

    def _flush(self) -> None:
        if self._block and self._pending:
            rows, self._pending = self._pending, []
            for column, cells in zip(self._block.columns, zip(*rows, strict=True), strict=True):
                column.extend(cells)

    def _leave_out(self, block: Block, *, at_end: bool) -> None:
        """Skip undated notes and totals, but record an error for a reading with a bad time."""
        left = []
        for number, cells in self._undated:
            stamp = cells[block.anchor] if block.anchor < len(cells) else ""
            others = cells[: block.anchor] + cells[block.anchor + 1 :]
            if not any(map(is_number, others)) or any(cell in words.TOTAL for cell in cells):
                continue
            if at_end and not re.match(r"\W*\d", stamp):
                left.append(number)
            elif not block.flaw:
                block.flaw = (
                    f"line {number}: {shown(stamp)} is not a date. Fix or delete that line."
                )
        if left:
            log.info(
                "%s: lines with no date left out: %d, from line %d", block.name, len(left), left[0]
            )
        self._undated = []


def _continues_beside(block: Block, cells: list[str], anchor: int) -> bool:
    """Whether the row belongs only to a longer table on the right of the block's first."""
    is_dated = (
        block.anchor < anchor < len(block.columns) and block.columns[anchor].title in words.TIME
    )
    return is_dated and not any(map(str.strip, cells[block.anchor : anchor]))


def _titles(cells: list[str]) -> tuple[str, ...]:
    return tuple(" ".join(plain(cell).split()) for cell in cells)


def _titles_of(block: Block) -> tuple[str, ...]:
    return tuple(column.title for column in block.columns)


def _is_numeric_stamp(cell: str) -> bool:
    return is_number(cell) and bool(stamps_of_numbers(np.array([parse_number(cell, ".")[0]])))


def _is_units(cells: list[str], anchor: int) -> bool:
    texts = [text for place, cell in enumerate(cells) if place != anchor and (text := plain(cell))]
    stamp = plain(cells[anchor]) if anchor < len(cells) else ""
    if stamp in words.TIME and stamp[0] not in "([":
        return False
    return all(text[0] in "([" or (len(text) < 7 and unit_in(text)) for text in texts)


def _describe(
    columns: list[Column], above: list[list[str]], below: list[list[str]], anchor: int
) -> None:
    """Add to each column the group name above its header, and the unit below it."""
    named = [column.title for column in columns if column.title]
    repeats = len(set(named)) < len(named)
    rows: list[Iterator[str]] = [iter(row) for row in below if len(row) > 1]
    for row in above:
        if len(row) == len(columns) and (repeats or not row[anchor].strip()):
            # A merged cell has its text in the first of its columns.
            rows.append(accumulate(row, lambda left, cell: cell.strip() or left * repeats))
    for cells in rows:
        for column, cell in zip(columns, cells, strict=False):
            column.more = f"{column.more} {plain(cell)}".strip()
