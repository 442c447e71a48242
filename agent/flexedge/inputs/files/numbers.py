"""Numbers as people and spreadsheets in any country write them."""

import math
import re
from collections.abc import Iterable

from flexedge.inputs.files.cells import plain

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9]{3}))*+)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})?(?P<minus>-?) ?(?P<unit>(?:[^\W\d]|[%°$€£¥])\S{0,7})?"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{2,3})?(?:[.,' ][0-9]{3})*(?<=[0-9]{3})")
#: "1,234" and "1.234": a little over one, or over a thousand.
EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST = 60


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
    if not EITHER_WAY.fullmatch(digits):
        mark = _mark_shown(digits) or "."
    elif mark is None:
        raise ValueError("may have a decimal or a thousands separator")
    whole, _, fraction = digits.partition(mark)
    if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)) or not (
        fraction.isdigit() or not fraction
    ):
        raise ValueError("is not a number")
    value = float(f"{re.sub('[^0-9]', '', whole)}.{fraction}0{match['exponent'] or ''}")
    if match["sign"] == "-" or match["minus"] or text.startswith("("):
        value = -value
    return value if math.isfinite(value) else math.nan, match["unit"] or match["currency"]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the numbers among `cells` show, if they show one."""
    numbers = [match["digits"] for cell in cells if (match := _match(plain(cell)))]
    doubtful = [digits for digits in numbers if EITHER_WAY.fullmatch(digits)]
    marks = [_mark_shown(digits) for digits in numbers if not EITHER_WAY.fullmatch(digits)]
    if any(marks):
        return max(".,", key=marks.count)
    # 987 beside 1,012 is a count that has grown by a digit.
    hundreds = sum(len(digits) == 3 and digits.isdigit() for digits in numbers)
    if doubtful and hundreds > len(doubtful) / 50 and min(map(len, doubtful)) == 5:
        return "." if "," in doubtful[0] else ","
    return None


def usual_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark of a whole table: the one it shows, or the one its delimiter goes with."""
    numbers = [cell for cell in cells if _match(plain(cell))]
    certain = decimal_mark(c for c in numbers if not c.strip().isdigit())
    if certain or delimiter == "," or not any("," in cell for cell in numbers):
        return certain or "."
    return "," if delimiter == ";" else None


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
    return last if digits.count(last) == 1 else {".": ",", ",": "."}[last]
