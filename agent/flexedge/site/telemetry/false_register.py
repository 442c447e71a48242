"""Finds the stretches in which what should be a register does not count up."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexedge.arrays import Floats
from flexedge.site.telemetry.faults import Fault
from flexedge.site.telemetry.register import JITTER_KWH, JITTER_SHARE
from flexedge.timeline.grid import HOUR_S

# So many falls, among so few changes and so soon, are neither resets nor bad reads.
_FALLS = 4
_AMONG_CHANGES = 12
_WITHIN_S = 12 * HOUR_S
# A small count that falls by more than this share is no trembling register.
_TREMBLE_SHARE = 1e-3


class FalseStretch(NamedTuple):
    start: float
    end: float
    fault: Fault


def false_stretches(times: Floats, kwh: Floats) -> list[FalseStretch]:
    """In order of time. They may overlap."""
    # Zero is what a failed read gives, and a repeat says nothing of the direction.
    times, kwh = times[kwh != 0], kwh[kwh != 0]
    changed = np.diff(kwh, prepend=np.nan) != 0
    times, kwh = times[changed], kwh[changed]
    if np.count_nonzero(np.diff(kwh) < 0) < _FALLS:
        return []
    size = np.abs(kwh)
    jitter = np.maximum(np.minimum(JITTER_KWH, _TREMBLE_SHARE * size), JITTER_SHARE * size)
    # A count that sinks slowly falls by little each time, so measure from where it began to.
    sinks = np.diff(kwh, prepend=-np.inf) < 0
    tops = kwh[np.maximum.accumulate(np.where(sinks, 0, np.arange(len(kwh))))]
    falls = np.flatnonzero(tops - kwh > jitter)
    if len(falls) < _FALLS:
        return []
    groups = sliding_window_view(falls, _FALLS)
    highs, lows, when = kwh[groups - 1], kwh[groups], times[groups]
    # Two meters: a high count and a low one, and neither falls.
    high_rises, low_rises = np.diff(highs).min(axis=1), np.diff(lows).min(axis=1)
    is_pair = (high_rises >= 0) & (low_rises >= 0) & (high_rises + low_rises > 0)
    is_dense = groups[:, -1] - groups[:, 0] <= _AMONG_CHANGES
    stay_apart = (highs[:, :-1] > lows[:, 1:]).all(axis=1)
    both_count = (high_rises > 0) & (low_rises > 0) & stay_apart
    spans_s = when[:, -1] - when[:, 0]
    found = np.flatnonzero((is_dense | both_count) & (spans_s <= _WITHIN_S))
    # The rises just before and after are no truer than those between.
    starts = times[np.maximum(groups[:, 0] - _AMONG_CHANGES, 0)]
    starts = np.minimum(starts, when[:, 0] - spans_s)
    ends = times[np.minimum(groups[:, -1] + _AMONG_CHANGES, len(times) - 1)]
    ends = np.maximum(ends, when[:, -1] + spans_s)
    # Noise looks like a pair now and then.
    fault: Fault = "two_meters" if 2 * is_pair[found].sum() > len(found) else "no_register"
    return [FalseStretch(float(starts[one]), float(ends[one]), fault) for one in found]
