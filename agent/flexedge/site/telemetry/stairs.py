"""Registers that rise in stairs, since they are coarse or their source is seldom refreshed.

A repeated count is then no news, and a rise belongs to all the time since the one before.
"""

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.timeline.grid import HOUR_S

# The readings around a step must hold two of them.
_LONGEST_TREAD_S = 3.2 * HOUR_S
# A count that rests this many times longer than it does nearby has stood still.
_OVERDUE = 2.5
# A smaller rise moves no step enough to wait for it.
_AWAITED_KWH = 0.05
# No load comes and goes within one short interval at this power.
_LUMP_KW = 300.0
_LUMP_KWH = 10.0


def _lone_rises(kwh: Floats) -> Bools:
    """For each interval, whether the count rises in it and rests on both sides."""
    rises = np.diff(kwh)
    rests = np.concatenate(([True], rises == 0, [True]))
    return np.asarray((rises > 0) & rests[:-2] & rests[2:])


def without_treads(times: Floats, kwh: Floats) -> tuple[Floats, Floats]:
    """The counts that are news. They end early while the next rise is awaited."""
    changes = np.flatnonzero(np.diff(kwh)) + 1
    lone = _lone_rises(kwh)[changes - 1]
    if len(kwh) < 3 or not lone.any():
        return times, kwh
    starts = np.concatenate(([0], changes[:-1]))
    treads_s = times[changes] - times[starts]
    # Only a tread between two lone rises shows the pace.
    paced = lone & np.concatenate(([False], lone[:-1])) & (treads_s <= _LONGEST_TREAD_S)
    paces_s = np.pad(np.where(paced, treads_s, 0.0), 1)
    near_s = np.maximum(paces_s[:-2], paces_s[2:])
    usual = paced & ((near_s == 0) | (treads_s <= _OVERDUE * near_s))
    spans_s = np.where(usual, treads_s, np.where(lone, near_s, 0.0))
    kept, times = np.ones(len(kwh), dtype=bool), times.copy()
    for start, change, span_s in zip(starts, changes, spans_s.tolist(), strict=True):
        if span_s:
            kept[start + 1 : change] = times[start + 1 : change] <= times[change] - span_s
    awaited_s = _OVERDUE * spans_s[-1]
    if lone[0] and treads_s[0] <= _LONGEST_TREAD_S:
        # The first rise began before the first reading.
        if spans_s[0]:
            times[0] = min(times[0], times[changes[0]] - spans_s[0])
        elif len(changes) == 1:
            kept[: changes[0]], awaited_s = False, _LONGEST_TREAD_S
    last = changes[-1]
    if kwh[last] - kwh[last - 1] >= _AWAITED_KWH and times[-1] - times[last] < awaited_s:
        kept[last + 1 :] = False
    return times[kept], kwh[kept]


def only_leaps(times: Floats, kwh: Floats) -> bool:
    """Whether the count does nothing but rest, and leap by more than a load could use."""
    rises = np.diff(kwh)
    least_kwh = np.maximum(_LUMP_KW * np.diff(times) / HOUR_S, _LUMP_KWH)
    return bool(((rises == 0) | (_lone_rises(kwh) & (rises > least_kwh))).all())


def last_lump(times: Floats, kwh: Floats) -> float:
    """When the count last rose after a rest too long to spread, and rested again; or 0."""
    changes = np.flatnonzero(np.diff(kwh[:-1])) + 1
    lumps = times[changes][np.diff(times[changes], prepend=times[0]) > _LONGEST_TREAD_S]
    return float(lumps[-1]) if len(lumps) else 0.0
