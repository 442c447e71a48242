"""NEM12, the Australian market's file of interval data, as an ordinary table."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from flexedge.errors import InputError
from flexedge.files.tables.numbers import is_number
from flexedge.files.tables.sheets import Line, Sheet

#: The market keeps Australian Eastern Standard Time all year, in every state.
_MARKET_OFFSET = "+10:00"
_DIRECTIONS = {"E": "import", "B": "export", "N": "net"}
_DAY_MIN = 1440


def expand_nem12(sheet: Sheet) -> Sheet:
    """The sheet with a row per interval if it is NEM12, and else as it was."""
    head = list(islice(sheet.lines, 20))
    kinds = [cells[0].strip() for _, cells in head if cells and cells[0].strip()]
    lines = chain(head, sheet.lines)
    is_nem12 = kinds[:3] == ["100", "200", "300"] or kinds[:2] == ["200", "300"]
    return replace(sheet, lines=_intervals(lines, sheet.name) if is_nem12 else lines)


def _intervals(lines: Iterator[Line], name: str) -> Iterator[Line]:
    yield 1, ["start", "duration", "series", "unit", "delta"]
    stream, unit, length_min = "", "", 30
    for number, row in lines:
        cells = [cell.strip() for cell in row] + [""] * 9
        if cells[0] == "200":
            meter, suffix, unit, length = cells[1], cells[4].upper(), cells[7], cells[8]
            if length not in ("1", "5", "10", "15", "30", "60"):
                raise InputError(
                    f"{name}: line {number} has no interval length. Download it again."
                )
            length_min = int(length)
            stream = f"{meter} {_DIRECTIONS.get(suffix[:1], 'reactive')} tariff {suffix[1:]}"
        elif cells[0] == "300":
            count = _DAY_MIN // length_min
            values, quality = cells[2 : 2 + count], cells[2 + count : 3 + count]
            if not quality or is_number(quality[0]) or any(v[:1].isalpha() for v in values):
                raise InputError(
                    f"{name}: line {number} has not {count} values. Download it again."
                )
            # Quality N stands for null data, which is written as zeros.
            for index, value in enumerate(values if quality != ["N"] else ()):
                hour, minute = divmod(index * length_min, 60)
                start = f"{cells[1]}T{hour:02}:{minute:02}:00{_MARKET_OFFSET}"
                yield number, [start, f"{length_min} min", stream, unit, value]
