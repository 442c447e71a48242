"""Converts local time to UTC, including the hours skipped and repeated at clock changes."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from flexedge.arrays import Floats
from flexedge.timeline.grid import DAY_S

_EPOCH = datetime.fromtimestamp(0, UTC)
_QUARTER_S = 900


def meanings(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Each local time in UTC, by the offset before a clock change and by the one after it.

    The first is the earlier in a repeated hour and the later in a skipped one; else they agree.
    """

    def offsets(times: Floats, fold: int) -> Floats:
        walls = ((_EPOCH + timedelta(seconds=t)).replace(tzinfo=zone, fold=fold) for t in times)
        return np.array([(wall.utcoffset() or timedelta()).total_seconds() for wall in walls])

    days, day_of = np.unique(wall_s // DAY_S * DAY_S, return_inverse=True)
    at_start, at_end = offsets(days, 0), offsets(days + DAY_S, 1)
    before = wall_s - at_start[day_of]
    after = before.copy()
    near = np.flatnonzero((at_start != at_end)[day_of])
    quarters, quarter_of = np.unique(wall_s[near] // _QUARTER_S * _QUARTER_S, return_inverse=True)
    before[near] = wall_s[near] - offsets(quarters, 0)[quarter_of]
    after[near] = wall_s[near] - offsets(quarters, 1)[quarter_of]
    return before, after


def to_utc(wall_s: Floats, zone: tzinfo) -> Floats:
    """The times of one series in file order; NaN for those that the clock skipped."""
    moves = np.diff(wall_s)
    if (moves < 0).sum() > (moves > 0).sum():
        return to_utc(wall_s[::-1], zone)[::-1]
    before, after = meanings(wall_s, zone)
    times = np.where(before > after, np.nan, before)
    repeated = np.flatnonzero(before < after)
    for rows in np.split(repeated, np.flatnonzero(np.abs(np.diff(wall_s[repeated])) > DAY_S) + 1):
        steps = np.diff(wall_s[rows], prepend=-np.inf)
        # The repeated hour follows its first pass, or in a sorted file each time appears twice.
        second = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
        times[rows[second]] = after[rows[second]]
    return times
