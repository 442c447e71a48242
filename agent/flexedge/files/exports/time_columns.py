"""Finds the date and time columns of a table, and parses them."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Floats
from flexedge.errors import InputError
from flexedge.files.exports.blocks import Block
from flexedge.files.exports.clock_changes import fixed_clock
from flexedge.files.exports.columns import Column
from flexedge.files.exports.options import Edge, FileOptions
from flexedge.files.exports.quantities import is_load, unit_in
from flexedge.files.exports.timing import Timing
from flexedge.files.tables import words
from flexedge.files.tables.cells import CellError, folded, shown
from flexedge.files.tables.dates import (
    DateOrderError,
    Stamps,
    abbreviations,
    has_clock,
    has_date,
    parse_stamps,
    split_range,
    stamps_of_numbers,
)
from flexedge.files.tables.localtime import meanings
from flexedge.timeline.grid import DAY_S, HOUR_S

PER_DAY = np.array([24, 48, 96, 144, 288])
_OFFSET = re.compile(r"(?:utc|gmt) ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?(?![a-z])")
_LENGTH = re.compile(r"(?:pt)?(\d{1,4}) ?(m|min|mins|minutes?|minuten|h|hours?|s|sec|seconds)")


@dataclass(frozen=True)
class _ParsedTimes:
    """The times parsed from one column, or from a date column and a time column together."""

    title: str
    stamps: Stamps

    @property
    def edge(self) -> Edge | None:
        starts, ends = self.title in words.START, self.title in words.END
        return None if starts == ends else "start" if starts else "end"


def read_timing(block: Block, zone: tzinfo, options: FileOptions) -> tuple[Timing, list[Column]]:
    """The time of each row, and the columns that are left."""
    stated, rest = _stated_zone(block, zone)
    zone = options.zone or stated or zone
    told: list[_ParsedTimes] = []
    for column in list(rest):
        if found := _read(block, column, zone, options):
            told += found
            rest.remove(column)
    dates = [t for t in told if not np.isnan(t.stamps.day).all()]
    clocks = [t for t in told if np.isnan(t.stamps.day).all()]
    if not dates:
        raise block.fault(0, "no column holds dates. Write times as 2026-07-31 14:00.")
    moments = [t for t in dates if np.nan_to_num(t.stamps.clock_s).any()]
    lengths_s = _lengths(rest)
    numbered = None if moments or clocks else _numbered(block, rest, dates[0], zone)
    if numbered:
        moments, lengths_s = [numbered[0]], numbered[1]
    days = [t for t in dates if not any(t is moment for moment in moments)]
    moments += [_joined(clock, days or dates) for clock in clocks]
    first, end = _first_and_end(moments or dates)
    for row in np.flatnonzero(np.isnan(first.stamps.day))[:1].tolist():
        raise block.fault(row, f"{shown(first.title)} is empty. Fill it in, or delete that line.")
    if not options.zone:
        named = _zone_in(first.title, zone)
        zone, is_numbered = named or zone, bool(numbered and numbered[1] is not None)
        if not (stated or named) and (
            fixed := fixed_clock(block, rest, first.stamps, zone, is_numbered=is_numbered)
        ):
            timing, rest = read_timing(block, zone, replace(options, zone=fixed))
            return replace(timing, is_zone_inferred=True), rest
    timing = Timing(
        block=block,
        title=first.title,
        stamps=first.stamps,
        zone=zone,
        edge="start" if end else options.stamps or first.edge,
        ends=end.stamps if end else None,
        lengths_s=lengths_s,
    )
    return timing, rest


def _stated_zone(block: Block, site: tzinfo) -> tuple[tzinfo | None, list[Column]]:
    for column in block.columns:
        if column.title in words.ZONE and len(column.sample) == 1:
            zone = _zone_in(column.sample[0], site)
            return zone, [other for other in block.columns if other is not column]
    for before, cell in zip(["", *block.preamble], block.preamble, strict=False):
        # "UTC+1" in a preamble often names a zone with daylight saving time, so it is ignored.
        is_stated = (cell in words.ZONE or before in words.ZONE) and not re.search(r"[-+]\d", cell)
        if is_stated and (zone := _zone_in(cell, site)):
            return zone, list(block.columns)
    return None, list(block.columns)


def _zone_in(text: str, site: tzinfo) -> tzinfo | None:
    if name := re.search(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+", text):
        try:
            return ZoneInfo(name[0])
        except (KeyError, ValueError, OSError):
            pass  # "Date/Time"
    match = _OFFSET.search(folded(text))
    if not match or (match[0].strip() == "gmt" and "gmt" in abbreviations(site)):
        return None
    ahead = timedelta(hours=min(int(match[2] or 0), 14), minutes=int(match[3] or 0))
    return timezone(-ahead if match[1] == "-" else ahead) if ahead else UTC


def _read(block: Block, column: Column, zone: tzinfo, options: FileOptions) -> list[_ParsedTimes]:
    """The column's times: [] if it has none, and [starts, ends] if it holds ranges."""
    is_anchor = column is block.columns[block.anchor]
    if column.is_numeric:
        if not is_anchor and not _tells_time(column):
            return []
        numbers = block.numbers(column)[0]
        # Outside the date column, only epoch times are large enough to tell from readings.
        stamps = stamps_of_numbers(numbers) if is_anchor or numbers.min() > 6e8 else None
        return [_ParsedTimes(column.heading, stamps)] if stamps else []
    parts = [column]
    # A UTC offset looks like the end of a range, but a column has at most two offsets.
    ends = {end for cell in column.sample if (end := split_range(cell)[1])}
    if len(ends) > 2 or (ends and not column.mostly(has_clock)):
        parts = [
            column.mapped("start", lambda cell: split_range(cell)[0]),
            column.mapped("end", lambda cell: split_range(cell)[1]),
        ]
    elif not is_anchor:
        is_length = column.title in words.DURATION and len(column.sample) < 3
        if is_length or not (column.mostly(has_date) or column.mostly(has_clock)):
            return []
    day_first = options.day_first
    spelling = re.search(r"(dd|tt|jj|gg)\W?mm|mm\W?dd", folded(column.heading))
    if day_first is None and spelling:
        day_first = bool(spelling[1])
    try:
        found = [parse_stamps(part.chunks(), zone, day_first, consecutive=True) for part in parts]
    except (CellError, DateOrderError) as error:
        if not (is_anchor or column.title in words.TIME or column.mostly(has_clock)):
            return []
        if isinstance(error, CellError):
            raise block.fault(error.index, f"{error}. Fix or delete that line.") from None
        if not is_anchor and not column.mostly(has_clock):
            return []
        raise InputError(
            f"{block.name}: {error}, such as {shown(column.sample[0])}. "
            "Say which with --day-first or --month-first."
        ) from None
    if len(parts) == 1:
        return [_ParsedTimes(column.heading, found[0])]
    title = words.END.removed_from(words.START.removed_from(column.heading)).strip()
    return [
        _ParsedTimes(f"{title} {p.title}".strip(), s) for p, s in zip(parts, found, strict=True)
    ]


def _tells_time(column: Column) -> bool:
    """Whether a numeric column's title names a time: "Hour" does, "Usage per hour" does not."""
    title = column.heading
    is_measured = any(
        title in kind for kind in (words.ENERGY, words.POWER, words.VALUE, words.OTHER)
    )

    return title in words.TIME and not (is_measured or is_load(unit_in(title)))


def _joined(clock: _ParsedTimes, dates: list[_ParsedTimes]) -> _ParsedTimes:
    date = max(dates, key=lambda t: (t.edge == clock.edge, t.edge != "end", _spread(t)))
    stamps = replace(clock.stamps, day=date.stamps.day, order=date.stamps.order)
    # A row with a date and no time of day is not a row at midnight.
    stamps = replace(stamps, day=np.where(np.isnan(stamps.clock_s), np.nan, stamps.day))
    is_clear = clock.edge is None or date.edge in (None, clock.edge)
    return _ParsedTimes(f"{date.title} + {clock.title}" if is_clear else clock.title, stamps)


def _spread(told: _ParsedTimes) -> int:
    return len(np.unique(told.stamps.wall_s[:5000]))


def _first_and_end(moments: list[_ParsedTimes]) -> tuple[_ParsedTimes, _ParsedTimes | None]:
    """The main time column, and the column of interval ends if there is one."""
    if len(moments) == 1:
        return moments[0], None
    most = max(map(_spread, moments))
    moments = [t for t in moments if 2 * _spread(t) > most]
    moments.sort(key=lambda t: (t.edge == "end", bool(np.isnan(t.stamps.offset_s[0]))))
    first = moments[0]
    for other in moments[1:]:
        if first.edge != "end" and other.edge == "end":
            return first, other
        # Unlabelled start and end columns are recognised by each row ending where the next begins.
        # Hourly local time beside UTC, one hour apart, would also match, so exclude that first.
        if "utc" in folded(first.title + other.title) or not np.isnan(first.stamps.offset_s[0]):
            continue
        for start, end in ((first, other), (other, first)):
            starts, ends = np.unique(start.stamps.wall_s), np.unique(end.stamps.wall_s)
            if len(starts) == len(ends) > 2 and np.mean(starts[1:] == ends[:-1]) > 0.8:
                return start, end
    return first, None


def _lengths(columns: list[Column]) -> Floats | None:
    """The length of each row's interval, from a column of "15min", "PT1H" or the like.

    Several such columns each speak of their own values, whose spacing then shows the length.
    """
    found = []
    for column in list(columns):
        if column.title not in words.DURATION or not (labels := column.labels()):
            continue
        named = re.search(r"min|sec", folded(column.heading))
        texts = (
            folded(text) + (named[0] if named and text.isdecimal() else "") for text in labels[0]
        )
        matches = [match for text in texts if (match := _LENGTH.fullmatch(text))]
        if len(matches) == len([*filter(None, labels[0])]) > 0:
            columns.remove(column)
            seconds = [int(m[1]) * {"s": 1.0, "m": 60.0, "h": 3600.0}[m[2][0]] for m in matches]
            found.append(np.array(seconds)[labels[1]] if all(labels[0]) else None)
    return found[0] if len(found) == 1 else None


def _numbered(
    block: Block, columns: list[Column], date: _ParsedTimes, zone: tzinfo
) -> tuple[_ParsedTimes, Floats | None] | None:
    """Times of day from a numeric column: period numbers, HHMM, or fractions of a day."""
    for column in columns:
        if not column.is_numeric or not _tells_time(column) or len(column.sample) < 2:
            continue
        numbers = block.numbers(column)[0]
        day = date.stamps.day.astype(float)
        is_daily = len(np.unique(day * 1e4 + numbers)) < 2 * len(np.unique(day))
        if is_daily or not (numbers.min() >= 0 and numbers.max() <= 2400):
            continue
        title, lengths_s = f"{date.title} + {column.title}", None
        stamps = date.stamps
        if (numbers % 1).any():
            if numbers.max() > 1:
                continue
            stamps = replace(stamps, clock_s=np.round(numbers * DAY_S))
        elif numbers.max() > 300:
            stamps = replace(stamps, clock_s=numbers // 100 * HOUR_S + numbers % 100 * 60)
        else:
            stamps, lengths_s = _periods(stamps, numbers - min(numbers.min(), 1), zone)
            title = f"{date.title} + start of period"
        columns.remove(column)
        return _ParsedTimes(title, stamps), lengths_s
    return None


def _periods(date: Stamps, counts: Floats, zone: tzinfo) -> tuple[Stamps, Floats]:
    """Times and lengths of periods. On 23- and 25-hour days they count elapsed or clock time."""
    days, day_of = np.unique(np.nan_to_num(date.day).astype(float) * DAY_S, return_inverse=True)
    last = np.zeros(len(days))
    np.maximum.at(last, day_of, counts + 1)
    midnight_offset_s = days - meanings(days, zone)[0]
    fewest = PER_DAY[np.searchsorted(PER_DAY * 25 // 24, last)]
    # Two full days in a row show their interval. A day that is cut short has that of those before.
    full = np.flatnonzero((last == fewest)[:-1] & (np.diff(last) == 0))
    before = np.maximum(full.searchsorted(np.arange(len(days)), "right") - 1, 0)
    length_s = DAY_S / np.maximum(fewest, fewest[full[before]] if len(full) else fewest.max())
    offset_s = np.where(last * length_s != DAY_S, midnight_offset_s, np.nan)[day_of]
    return replace(date, clock_s=counts * length_s[day_of], offset_s=offset_s), length_s[day_of]
