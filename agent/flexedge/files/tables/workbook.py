"""The sheets of an xlsx workbook, as rows of text."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any, BinaryIO

import openpyxl

from flexedge.errors import InputError

_MAX_ROWS = 2**20
_MAX_COLUMNS = 2000


def read_workbook(
    stream: BinaryIO, name: str
) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """The title and the numbered rows of each visible sheet."""
    try:
        # openpyxl warns about styles and extensions, which do not affect values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl passes on any error from its parsers.
        raise _damaged(name, error) from None
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            yield sheet.title, _rows(sheet, name)


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    # Programs other than Excel often declare a wrong size.
    sheet.reset_dimensions()
    try:
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _MAX_ROWS:
                raise ValueError("more rows than a sheet can have")
            yield number, [_text(value) for value in row[:_MAX_COLUMNS]]
    except Exception as error:
        raise _damaged(name, error) from None


def _damaged(name: str, error: BaseException) -> InputError:
    while error.__cause__:
        error = error.__cause__
    cause = "declares XML entities" if "Forbidden" in type(error).__name__ else "is damaged"
    return InputError(f"{name}: the workbook {cause}. Download it again, or save it as CSV.")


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
    return "" if value is None else str(value)
