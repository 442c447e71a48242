"""The sheets of an xlsx workbook, as rows of text."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, BinaryIO

import openpyxl

from flexedge.errors import InputError
from flexedge.files.tables.workbook_limits import over_limit

_MAX_ROWS = 2**20
_MAX_COLUMNS = 2000
# A shared string can be in any number of cells, so its length would multiply.
_LONGEST_TEXT = 300
_MAX_GAPS = 20_000_000


def read_workbook(
    stream: BinaryIO, name: str, values: int
) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """The title and the numbered rows of each visible sheet. The file holds `values` in all."""
    try:
        # openpyxl warns about styles and extensions, which do not affect values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    except Exception:  # openpyxl passes on any error from its parsers.
        raise _damaged(name) from None
    # openpyxl fills in the cells and rows that a sheet skips, which the file does not bound.
    gaps_left = _MAX_GAPS + 5 * values

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        nonlocal values, gaps_left
        # Programs other than Excel often declare a wrong size.
        sheet.reset_dimensions()
        try:
            for number, row in enumerate(_quietly(sheet.iter_rows(values_only=True)), 1):
                gaps = row.count(None)
                values, gaps_left = values - (len(row) - gaps), gaps_left - gaps - 5
                if number > _MAX_ROWS or values < 0:
                    raise ValueError("more rows than a sheet can have, or one sheet listed twice")
                if gaps_left < 0:
                    break
                if gaps < len(row):
                    yield number, [_text(value) for value in row[:_MAX_COLUMNS]]
        except Exception:
            raise _damaged(name) from None
        if gaps_left < 0:
            raise over_limit(name, f"{_MAX_GAPS:,} skipped cells")

    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            yield sheet.title, rows(sheet)


def _quietly(rows: Iterator[tuple[object, ...]]) -> Iterator[tuple[object, ...]]:
    """openpyxl warns of each date that is out of range, and gives an error cell for it."""
    while True:
        with warnings.catch_warnings(action="ignore"):
            batch = list(islice(rows, 16))
        if not batch:
            return
        yield from batch


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: the workbook is damaged. Download it again, or save it as CSV.")


def _text(value: object) -> str:
    # Times are stored as fractions of a day, so round them to the second.
    if isinstance(value, datetime):
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        if moment.year > 1904:
            return moment.isoformat(" ")
        value = timedelta(days=1) if moment.time() == time() else moment.time()
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    # "e0" marks a numeric cell, so that its point is not taken for the text cells' decimal mark.
    if isinstance(value, float) and "e" not in str(value):
        return f"{value}e0"
    return "" if value is None else str(value)[:_LONGEST_TEXT]
