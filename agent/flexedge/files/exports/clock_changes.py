"""What the rows of a clock-change day show about the clock that a file keeps."""

from datetime import timedelta, timezone, tzinfo

import numpy as np

from flexedge.arrays import Floats
from flexedge.files.exports.blocks import Block
from flexedge.files.exports.columns import Column
from flexedge.files.tables.dates import Stamps, abbreviations
from flexedge.files.tables.localtime import meanings
from flexedge.timeline.grid import DAY_S, HOUR_S


def fixed_clock(
    block: Block, columns: list[Column], stamps: Stamps, zone: tzinfo, *, is_numbered: bool
) -> tzinfo | None:
    """The zone's standard time, if the 25-hour day has only the rows of any other day.

    Some exports in local time drop the repeated hour. So this is taken for granted only of numbered
    periods, which could have gone on, and where standard time is UTC, which many meters keep.
    """
    offsets_s = set(abbreviations(zone).values())
    is_local = np.isnan(stamps.offset_s)
    if len(offsets_s) < 2 or not is_local.any():
        return None
    walls = stamps.wall_s
    before, after = meanings(walls, zone)
    repeated = before < after
    if not repeated.any() or not is_local[repeated].all():
        return None
    since_s = walls - walls[repeated].min()
    around, later = (
        np.sort(since_s[np.abs(since_s - shift_s) <= 1.5 * HOUR_S]) - shift_s
        for shift_s in (0, 4 * HOUR_S)
    )
    if not np.array_equal(around, later):
        return None
    standard = timezone(timedelta(seconds=min(offsets_s)))
    days = np.unique(walls // DAY_S) * DAY_S
    if (np.diff(days - meanings(days, zone)[0]) > 0).any():
        # A local clock has no readings in the hour that spring skips.
        skipped = (before > after) & is_local
        varying = (c for c in columns if c.is_numeric and len(c.sample) > 9)
        readings = (block.numbers(column.only(skipped))[0] for column in varying)
        if not skipped.any() or not any(np.nan_to_num(values).any() for values in readings):
            return None
    elif min(offsets_s) and not is_numbered:
        offset = str(standard).removeprefix("UTC")
        raise block.fault(
            int(repeated.argmax()),
            "the clocks went back here, but the hour is there only once. Pass "
            f"--timezone {offset} if the file keeps standard time all year, --timezone UTC if it "
            f"keeps that, or --timezone {zone} if it just lacks the repeated hour.",
        )
    return standard


def on_the_new_clock(starts_s: Floats, ends_s: Floats, zone: tzinfo) -> Floats:
    """Mends the row that starts by the old clock and ends by the new, as in 02:00 to 01:15."""
    spans_s = ends_s - starts_s
    rows = np.flatnonzero(((spans_s <= 0) & (spans_s > -HOUR_S)) | (spans_s > HOUR_S))
    if not len(rows):
        return starts_s
    at, just_before = (np.subtract(*meanings(starts_s[rows] - s, zone)) for s in (0, 1))
    is_autumn = (just_before < 0) & (at == 0) & (spans_s[rows] <= 0)
    is_spring = (just_before == 0) & (at > 0) & (spans_s[rows] > HOUR_S)
    mended = starts_s.copy()
    mended[rows] += just_before * is_autumn + at * is_spring
    return mended
