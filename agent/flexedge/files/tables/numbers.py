"""Numbers as people and spreadsheets in any country write them."""

import math
import re
from collections.abc import Iterable

from flexedge.files.tables.cells import plain

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9]{3}))*+)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})?(?P<minus>-?) ?(?P<unit>(?:[^\W\d]|[%°$€£¥])\S{0,7})?"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{2,3})?(?:[.,' ][0-9]{3})*(?<=[0-9]{3})")
#: "1,234" and "1.234": a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 60


class DecimalMarkError(ValueError):
    """It is ambiguous whether "1.234" has a decimal mark or a thousands separator."""


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(parse_number(cell, ".")[0])
    except ValueError:
        return False


def parse_number(cell: str, mark: str | None) -> tuple[float, str]:
    """The value and the unit written after it. A cell with no digits, or an error code, is NaN.

    `mark` is the decimal mark, for a cell that does not show it. Raises ValueError.
    """
    text = plain(cell)
    if text.startswith("#") or not re.search("[0-9]", text):
        return math.nan, ""
    match = _match(text)
    if not match:
        raise ValueError("is not a number")
    digits = match["digits"]
    if match["exponent"] or not _EITHER_WAY.fullmatch(digits):
        mark = _mark_shown(digits) or "."
    elif mark is None:
        raise DecimalMarkError("may have a decimal or a thousands separator")
    whole, _, fraction = digits.partition(mark)
    if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)) or not (
        fraction.isdigit() or not fraction
    ):
        raise ValueError("is not a number")
    value = float(f"{re.sub('[^0-9]', '', whole)}.{fraction}0{match['exponent'] or ''}")
    if match["sign"] == "-" or match["minus"] or text.startswith("("):
        value = -value
    return value if math.isfinite(value) else math.nan, match["unit"] or match["currency"]


def decimal_mark(column: Iterable[str], table: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark for cells such as "1,234", or None if nothing settles it.

    `column` and `table` are samples of the cells in that column and in all of them.
    """
    own = _digits(column)
    doubtful = [digits for digits in own if _EITHER_WAY.fullmatch(digits)]
    if shown := _most_shown(own) or mark_shown(table):
        return shown
    if not doubtful:
        return "." if delimiter in (",", "") else None
    written = doubtful[0][-4]
    # Files with a decimal comma are delimited by semicolons, those with a decimal point by commas.
    is_decimal = (written, delimiter) in ((".", ","), (",", ";"))
    # 987 and 1,012 in one column suggest a thousands separator.
    hundreds = sum(len(digits) == 3 and digits.isdigit() for digits in own)
    has_grown = hundreds > len(doubtful) / 50 and any(len(digits) == 5 for digits in doubtful)
    if delimiter == "," and written == "," and len(own) > len(doubtful):
        return "."
    if has_grown and delimiter != ",":
        return _OTHER_MARK[written]
    return written if is_decimal else None


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark of the cells that leave no doubt about it."""
    return _most_shown(_digits(cells))


def _digits(cells: Iterable[str]) -> list[str]:
    matches = (_match(plain(cell)) for cell in cells)
    return [match["digits"] for match in matches if match and match["exponent"] != "e0"]


def _most_shown(numbers: list[str]) -> str | None:
    marks = [_mark_shown(digits) for digits in numbers if not _EITHER_WAY.fullmatch(digits)]
    return max(".,", key=marks.count) if any(marks) else None


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    match = _NUMBER.fullmatch(text[1:-1] if text[:1] + text[-1:] == "()" else text)
    is_date = match and re.fullmatch(r"\d+\.\d\d?\.\d+\.?", match["digits"])
    return None if is_date else match


def _mark_shown(digits: str) -> str | None:
    last = max(".,", key=digits.rfind)
    if last not in digits:
        return None
    return last if digits.count(last) == 1 else _OTHER_MARK[last]
