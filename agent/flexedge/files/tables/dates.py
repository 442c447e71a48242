"""Dates and times of day in their many spellings, a column at a time.

A column holds few shapes, such as "00/00/0000 00:00". Each shape is matched once, and the digits
of all its cells are then read as an array.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.files.tables.cells import CellError, folded, shown
from flexedge.timeline.grid import DAY_S, HOUR_S

_MONTHS = (
    "jan ene gen sty",
    "feb fev lut",
    "mar mrt maa mrz",
    "apr avr abr kwi",
    "may mai mei mag maj",
    "jun juin giu cze",
    "jul juil lug lip",
    "aug aou ago sie",
    "sep set wrz",
    "oct okt ott out paz",
    "nov lis",
    "dec dez dic des gru",
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "bst": 1}
_YEARS = (1980, 2100)
_LONGEST = 80

_NAME = r"(?P<name>[a-z]{3,12})\.?"
_DATES = (
    r"(?P<year>0000)[-/.年년] ?(?P<month>00?)[-/.月월] ?(?P<day>00?)[.日일]?",
    r"(?P<day>00?)(?P<either>[-/.]) ?(?P<month>00?)[-/.] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*(?:de )?{_NAME}[-/, ]*(?:de )?(?P<year>0000|00)",
    rf"{_NAME}[-/ ] ?(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t ])",
)
_CLOCK = (
    r"(?P<hour>00?)(?:{0}(?P<minute>00)(?:{0}(?P<second>00)(?:[.,](?P<fraction>0+))?)?"
    r"|(?= ?[ap]\.? ?m))(?: ?(?P<half>[ap])\.? ?m\.?| ?(?:uhr|h))?"
    r" ?(?P<zone>[a-z]{{1,4}})? ?(?:(?P<sign>[-+])(?P<ahead_h>00?)(?::?(?P<ahead_min>00))?)?"
    r"(?: ?\(?[a-z]{{3,4}}\)?|\[[a-z_/]+\])?"
)
_SPELLINGS = [
    *(
        rf"(?:[a-z]{{2,10}}\.?,? )?{date}(?:(?:[t_:]|,? +(?:at |- )?){_CLOCK.format('[:.h]?')})?"
        for date in _DATES
    ),
    _CLOCK.format("[:h]"),
]
_RANGE = re.compile(
    r"(.*?\d[:h]\d\d(?::\d\d)?(?: ?[ap]m|z|[-+]\d\d:?\d\d)?) ?(?:[-~/ ]|to|bis|tot|a|al|do) ?(\d.*)"
)
_ZEROED = str.maketrans("123456789", "0" * 9)


class DateOrderError(ValueError):
    """The dates make as much sense with the day first as with the month first."""


@dataclass(frozen=True)
class Stamps:
    """The parsed dates and times of a column. Each part is NaN in the cells that lack it."""

    #: Days since 1970.
    day: Floats
    clock_s: Floats
    offset_s: Floats
    #: "day first", "month first" or "year first" if the format was ambiguous, and else "".
    order: str = ""

    @property
    def wall_s(self) -> Floats:
        return np.asarray(self.day.astype(float) * DAY_S + np.nan_to_num(self.clock_s))


def shape_of(cell: str) -> str:
    return cell.translate(_ZEROED)


def has_date(cell: str) -> bool:
    return "day" in _fields(cell)


def has_clock(cell: str) -> bool:
    return "hour" in _fields(cell)


def split_range(cell: str) -> tuple[str, str]:
    """The two ends of "00:00-00:15" and its like; or the cell and ""."""
    match = _RANGE.fullmatch(folded(cell)) if len(cell) <= 2 * _LONGEST else None
    return (match[1], match[2]) if match and has_clock(match[2]) else (cell, "")


def abbreviations(zone: tzinfo) -> dict[str, float]:
    """The zone's own names for its winter and summer time, with their offsets."""
    seasons = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
    offsets = ((season.tzname() or "", season.utcoffset() or timedelta()) for season in seasons)
    return {name.lower(): offset.total_seconds() for name, offset in offsets}


def parse_stamps(
    chunks: Iterable[Sequence[str]],
    zone: tzinfo,
    day_first: bool | None = None,
    *,
    consecutive: bool = False,
) -> Stamps:
    """Read a column, given in pieces. Raises CellError or DateOrderError.

    With `consecutive`, the rows cover consecutive days, which usually resolves day/month order.
    """
    zones = {name: hours * float(HOUR_S) for name, hours in _ZONE_HOURS.items()}
    zones |= abbreviations(zone)
    parts, done, dotted = [np.empty((6, 0), np.float32)], 0, False
    for cells in chunks:
        try:
            parts.append(_parse_chunk(cells, zones))
        except CellError as error:
            raise CellError(done + error.index, str(error)) from None
        dotted = dotted or bool(re.match(r"\D*\d\d?\.", cells[0] if cells else ""))
        done += len(cells)
    *days, clock_s, fraction_s, offset_s = (np.concatenate(row) for row in zip(*parts, strict=True))
    # Dates separated by dots are never month first.
    orders = dict(zip(("day first", "month first", "year first"), days, strict=True))
    if day_first is not None:
        orders = {name: orders[name] for name in ["day first" if day_first else "month first"]}
    elif dotted:
        del orders["month first"]
    if not consecutive:
        orders.pop("year first", None)
    order = _settle(orders, consecutive)
    was_open = not np.array_equal(days[0], days[1], equal_nan=True)
    return Stamps(orders[order], clock_s.astype(float) + fraction_s, offset_s, order * was_open)


def stamps_of_numbers(values: Floats) -> Stamps | None:
    """Read numbers as 20260131(2359), as epoch s, ms, µs or ns, or as a spreadsheet's days."""
    if not len(values) or np.isnan(values).any():
        return None
    nothing = np.full(len(values), np.nan)
    low, high = float(values.min()), float(values.max())
    for scale in (1, 100, 10**4, 10**6):
        if _YEARS[0] * 10**4 * scale < low and high < _YEARS[1] * 10**4 * scale:
            date, clock = np.divmod(values.astype(np.int64) * (10**6 // scale), 10**6)
            day = _days(date // 10**4, date // 100 % 100, date % 100)
            clock_s = clock // 10**4 * HOUR_S + clock // 100 % 100 * 60 + clock % 100
            if np.isfinite(day).all() and clock_s.max() <= DAY_S:
                return Stamps(day, clock_s.astype(float) if scale > 1 else nothing, nothing)
    for scale in (1, 10**3, 10**6, 10**9):
        if 6e8 * scale < low and high < 4e9 * scale:
            day, clock_s = np.divmod(values / scale, DAY_S)
            return Stamps(day, clock_s, np.zeros(len(values)))
    if low > 32_000 and high < 73_000:
        day, clock_s = np.divmod(np.round((values - 25_569) * DAY_S), DAY_S)
        return Stamps(day, clock_s, nothing)
    return None


def _fields(cell: str) -> dict[str, tuple[int, int]]:
    return _match(shape_of(folded(cell)))[0] if len(cell) <= _LONGEST else {}


@lru_cache(maxsize=4096)
def _match(shape: str) -> tuple[dict[str, tuple[int, int]], int]:
    """Where each field stands in cells of this shape, and the month if it is named."""
    for spelling in _SPELLINGS:
        if match := re.fullmatch(spelling, shape):
            name = match.groupdict().get("name")
            named = (n for n, m in enumerate(_MONTHS, 1) if name and name.startswith((*m.split(),)))
            month = next(named, 0)
            if month or not name:
                return {k: match.span(k) for k, text in match.groupdict().items() if text}, month
    return {}, 0


def _parse_chunk(cells: Sequence[str], zones: dict[str, float]) -> Floats:
    text = "\n".join(cells)
    if not text.isascii() or '="' in text or "'" in text:
        text = "\n".join(map(folded, cells))
    texts = text.lower().split("\n")
    shapes = shape_of(text.lower()).split("\n")
    numbered = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    numbers = np.fromiter(map(numbered.__getitem__, shapes), int)
    parts = np.full((6, len(cells)), np.nan, np.float32)
    for shape, number in numbered.items():
        if not shape:
            continue
        rows = np.flatnonzero(numbers == number)
        spans, month = _match(shape) if len(shape) <= _LONGEST else ({}, 0)
        zone = shape[slice(*spans.get("zone", (0, 0)))]
        wrong = rows
        if spans and (not zone or zone in zones):
            alike = texts if len(numbered) == 1 else [texts[row] for row in rows]
            letters = np.frombuffer("".join(alike).encode("ascii", "replace"), np.uint8)
            digits = letters.reshape(len(rows), -1) - np.uint8(ord("0"))
            parts[:, rows] = _read(digits, shape, spans, month, zones.get(zone, np.nan))
            wrong = rows[np.isinf(parts[:3, rows]).all(0) | np.isinf(parts[3:, rows]).any(0)]
        if len(wrong):
            raise CellError(int(wrong[0]), f"{shown(cells[wrong[0]])} is not a date or a time")
    return parts


def _read(
    digits: Ints, shape: str, spans: dict[str, tuple[int, int]], named_month: int, zone_s: float
) -> Floats:
    """Rows: the day in each date order, time of day, fraction and offset. Inf where invalid."""

    def field(name: str) -> Ints:
        start, end = spans.get(name, (0, 0))
        end = min(end, start + 6)
        return np.asarray(digits[:, start:end] @ 10 ** np.arange(end - start)[::-1])

    def text(name: str) -> str:
        return shape[slice(*spans.get(name, (0, 0)))]

    parts = np.full((6, len(digits)), np.nan)
    if "day" in spans:
        short = len(text("year")) == 2
        year, month, day = field("year") + 2000 * short, field("month") + named_month, field("day")
        parts[:3] = _days(year, month, day)
        if "either" in spans:
            parts[1] = _days(year, day, month)
            parts[2] = _days(2000 + day, month, year - 2000) if short else np.inf
    if "hour" in spans:
        hour, minute, second = field("hour"), field("minute"), field("second")
        valid = (minute < 60) & (second <= 60)
        if "half" in spans:
            valid &= hour <= 12
            hour = hour % 12 + 12 * (text("half") == "p")
        clock_s = hour * HOUR_S + minute * 60 + second
        parts[3] = np.where(valid & (clock_s <= DAY_S), clock_s, np.inf)
        parts[4] = field("fraction") / 10 ** min(len(text("fraction")), 6)
        parts[5] = zone_s
    if "sign" in spans:
        ahead_s = field("ahead_h") * HOUR_S + field("ahead_min") * 60
        parts[5] = np.where(ahead_s <= 14 * HOUR_S, ahead_s * int(text("sign") + "1"), np.inf)
    return parts


def _days(year: Ints, month: Ints, day: Ints) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(int) for n in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid & (year >= _YEARS[0]) & (year < _YEARS[1]), first + day - 1, np.inf)


def _settle(orders: dict[str, Floats], consecutive: bool) -> str:
    possible = [name for name, day in orders.items() if not np.isinf(day).any()]
    if not possible:
        name = min(orders, key=lambda name: int(np.isinf(orders[name]).sum()))
        raise CellError(int(np.isinf(orders[name]).argmax()), f"this is no date with the {name}")
    first = orders[possible[0]]
    if all(np.array_equal(first, orders[name], equal_nan=True) for name in possible):
        return possible[0]
    if consecutive:
        runs = {name: int((np.diff(np.unique(orders[name])) == 1).sum()) for name in possible}
        best, second = sorted(possible, key=lambda name: -runs[name])[:2]
        if runs[best] > 2 * runs[second]:
            return best
    raise DateOrderError("the dates can be read with the day or with the month first")
