"""Temperatures and set points that stand for "no value"."""

from collections import Counter

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.signals import SETPOINT_RANGE_C

#: More than air changes by from one step to the next, in °C.
_JUMPS_C = {"outdoor_temp_c": 15.0, "dew_point_c": 20.0, "indoor_temp_c": 10.0}
SCREENED = (*_JUMPS_C, "setpoint_c")


def placeholders(signal: str, values_c: Floats) -> Bools:
    if signal == "setpoint_c":
        return np.asarray((values_c <= SETPOINT_RANGE_C[0]) | (values_c >= SETPOINT_RANGE_C[1]))
    mask = np.zeros(len(values_c), bool)
    jumps = np.flatnonzero(np.abs(np.diff(values_c)) > _JUMPS_C[signal])
    if not len(jumps):
        return mask
    # Of a jump's two sides, the placeholder is the one that stands at other jumps too.
    seen = Counter(values_c[np.concatenate([jumps, jumps + 1])].tolist())
    usual_c = np.nanmedian(values_c)
    stretches = np.cumsum(np.diff(values_c, prepend=np.nan) != 0)
    for jump in jumps.tolist():
        side = max(
            (jump, jump + 1), key=lambda at: (seen[values_c[at]], abs(values_c[at] - usual_c))
        )
        mask |= stretches == stretches[side]
    return mask
