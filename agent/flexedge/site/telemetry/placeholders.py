"""Finds the readings in which a thermometer sends a fixed value in place of a temperature.

Air can change fast, but then it goes on changing. A placeholder is a leap to a value that is flat.
"""

from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.timeline.grid import HOUR_S, MINUTE_S

#: The signals that are judged, each with an ordinary value.
ORDINARY_C = {"outdoor_temp_c": 12.0, "dew_point_c": 7.0, "indoor_temp_c": 21.0}
#: No smaller change is a leap.
LEAP_K = 5.0
#: A modest leap is believed once its value has stood for so long.
SETTLED_S = 30 * MINUTE_S

_DRIFT_K_PER_S = 10 / HOUR_S
# A sensor in the sun or by a door moves this far, and a coarse one may then rest.
_MODEST_K = 12.0
_SAME_K = 1e-6
_ZEROS_C = (0.0, -160 / 9)


class _Stretch(NamedTuple):
    """The readings between two leaps."""

    places: slice
    start: float
    end: float
    first_c: float
    last_c: float
    is_flat: bool


def is_leap(change_k: float, span_s: float) -> bool:
    return abs(change_k) > LEAP_K + _DRIFT_K_PER_S * span_s


def placeholders(times: Floats, values: Floats, ordinary_c: float, known_c: float | None) -> Bools:
    """A mask over finite readings. `known_c` is a placeholder that may have begun before them."""
    mask = np.zeros(len(values), dtype=bool)
    leaps = np.flatnonzero(np.abs(np.diff(values)) > LEAP_K + _DRIFT_K_PER_S * np.diff(times)) + 1
    if not len(values) or (not len(leaps) and known_c is None):
        return mask
    firsts, lasts = np.append(0, leaps), np.append(leaps, len(values)) - 1
    flats = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts) < _SAME_K
    stretches = [
        _Stretch(slice(a, b + 1), times[a], times[b], values[a], values[b], is_flat)
        for a, b, is_flat in zip(firsts, lasts, flats, strict=True)
    ]

    def is_known(stretch: _Stretch) -> bool:
        return stretch.is_flat and known_c is not None and abs(stretch.first_c - known_c) < _SAME_K

    def doubt(place: int) -> tuple[bool, bool, float]:
        one = stretches[place]
        if not one.is_flat:
            return False, False, -1.0
        return True, is_known(one) or _is_zero(one.first_c), abs(one.first_c - ordinary_c)

    if len(stretches) == 1:
        return mask | is_known(stretches[0])
    # Work outwards from the most credible stretch, so that a wrong first value decides nothing.
    anchor = min(range(len(stretches)), key=doubt)
    earlier = [
        one._replace(start=-one.end, end=-one.start, first_c=one.last_c, last_c=one.first_c)
        for one in stretches[anchor::-1]
    ]
    for one in (*_refused(stretches[anchor:]), *_refused(earlier)):
        mask[one.places] = True
    return mask


def _refused(stretches: list[_Stretch]) -> list[_Stretch]:
    """Those that do not follow from the first, which is believed."""
    believed, refused = stretches[0], []
    refused_c: set[float] = set()
    for one, following in zip(stretches[1:], [*stretches[2:], None], strict=False):
        if one.is_flat and (one.first_c in refused_c or not _follows(believed, one, following)):
            refused.append(one)
            refused_c.add(one.first_c)
        else:
            believed = one
    return refused


def _follows(believed: _Stretch, flat: _Stretch, following: _Stretch | None) -> bool:
    change_k, span_s = flat.first_c - believed.last_c, flat.start - believed.end
    if not is_leap(change_k, min(span_s, HOUR_S)):
        return True
    if abs(change_k) > _MODEST_K or _is_zero(flat.first_c):
        return False
    if following is None:
        return flat.end - flat.start >= SETTLED_S
    return change_k * (following.first_c - flat.last_c) > 0  # On the way to another level.


def _is_zero(value_c: float) -> bool:
    return any(abs(value_c - zero) < _SAME_K for zero in _ZEROS_C)
