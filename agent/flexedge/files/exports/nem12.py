"""NEM12, the Australian market's file of interval data, as an ordinary table."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from itertools import chain, islice

from flexedge.errors import InputError
from flexedge.files.tables.numbers import is_number
from flexedge.files.tables.sheets import Line, Sheet

_DIRECTIONS = {"E": "import", "B": "export", "N": "net"}
_DAY_MIN = 1440


def expand_nem12(sheet: Sheet, site: tzinfo) -> Sheet:
    """The sheet with a row per interval if it is NEM12, and else as it was."""
    head = list(islice(sheet.lines, 20))
    kinds = [cells[0].strip() for _, cells in head if cells and cells[0].strip()]
    lines = chain(head, sheet.lines)
    is_nem12 = kinds[:3] == ["100", "200", "300"] or kinds[:2] == ["200", "300"]
    # The market keeps Eastern Standard Time all year in every state. The west has its own.
    clock = "UTC+08:00" if str(site) in ("Australia/Perth", "Australia/West") else "UTC+10:00"
    return replace(sheet, lines=_intervals(lines, sheet.name, clock) if is_nem12 else lines)


def _intervals(lines: Iterator[Line], name: str, clock: str) -> Iterator[Line]:
    yield 1, [f"start ({clock})", "duration", "series", "unit", "delta", "status"]
    stream, unit, length_min = "", "", 30
    # A day is held back, since the 400 records after it may mark some of its intervals.
    day: list[Line] = []

    def broken(number: int, cause: str) -> InputError:
        return InputError(f"{name}: line {number} {cause}. Download it again.")

    def mark(intervals: list[Line], quality: str) -> None:
        # Quality N stands for null data, which is written as zeros.
        for _, interval in intervals:
            interval[-1] = "null" if quality[:1].upper() == "N" else "ok"

    for number, row in lines:
        cells = [cell.strip() for cell in row] + [""] * 9
        if cells[0] == "200":
            meter, suffix, unit = cells[1], cells[4].upper(), cells[7]
            if not (length_min := _count(cells[8])) or 60 % length_min:
                raise broken(number, "has no interval length")
            stream = f"{meter} {_DIRECTIONS.get(suffix[:1], 'reactive')} tariff {suffix[1:]}"
        elif cells[0] == "300":
            yield from day
            count, day = _DAY_MIN // length_min, []
            values, quality = cells[2 : 2 + count], cells[2 + count : 3 + count]
            if not quality or is_number(quality[0]) or any(v[:1].isalpha() for v in values):
                raise broken(number, f"has not {count} values")
            for index, value in enumerate(values):
                hour, minute = divmod(index * length_min, 60)
                start = f"{cells[1]}T{hour:02}:{minute:02}:00"
                day.append((number, [start, f"{length_min} min", stream, unit, value, ""]))
            mark(day, quality[0])
        elif cells[0] == "400":
            first, last = _count(cells[1]), _count(cells[2])
            if not 0 < first <= last <= len(day):
                raise broken(number, "marks intervals that its day does not have")
            mark(day[first - 1 : last], cells[3])
    yield from day


def _count(cell: str) -> int:
    return int(cell) if cell.isdecimal() and len(cell) < 9 else 0
