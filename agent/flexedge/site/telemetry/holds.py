"""How long a reading stays in force, and the means that follow from it."""

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.signals import POWER_SIGNALS, SETPOINT_SIGNALS
from flexedge.timeline.grid import DAY_S, HOUR_S, MINUTE_S

#: These are sent when they change, and stay in force until they change again.
STANDING_S = {"occupancy": DAY_S, "price": DAY_S}
STANDING_S |= dict.fromkeys(("setpoint_c", *SETPOINT_SIGNALS), 7 * DAY_S)

_MISSED_REPORTS = 3.2
_SLOWEST_PACE_S = HOUR_S
# A battery-powered sensor that reports on change still sends about once an hour.
_ON_CHANGE_S = 75 * MINUTE_S


def least_hold_s(settings: InputSettings) -> float:
    if settings.hold_min:
        return settings.hold_min * MINUTE_S
    if settings.signal in POWER_SIGNALS:
        return (16 if settings.is_register else 5) * MINUTE_S
    return STANDING_S.get(settings.signal, 30 * MINUTE_S)


def hold_s(settings: InputSettings, times: Floats) -> float:
    """How long a reading holds: a few missed reports at the device's slowest sustained interval.

    An interval must last three gaps in a row, so neither an outage nor a burst of reports sets it.
    """
    gaps, least_s = np.diff(times), least_hold_s(settings)
    if settings.hold_min:
        return least_s
    if settings.signal not in POWER_SIGNALS and not _is_periodic(gaps):
        least_s = max(least_s, _ON_CHANGE_S)
    if not len(gaps):
        return least_s
    if len(gaps) < 3:
        pace_s = gaps.min()
    else:
        pace_s = np.minimum(np.minimum(gaps[:-2], gaps[1:-1]), gaps[2:]).max()
    return max(least_s, _MISSED_REPORTS * min(float(pace_s), _SLOWEST_PACE_S))


def _is_periodic(gaps: Floats) -> bool:
    if len(gaps) < 3:
        return False
    usual_s = np.sort(gaps)[len(gaps) // 2]
    return bool(np.mean(np.abs(gaps - usual_s) <= 0.2 * usual_s) >= 0.75)


def step_means(starts: Floats, spans_s: Floats, values: Floats, edges: Ints) -> Floats:
    """The time-weighted mean between each two edges; NaN where under half of it is known.

    Each value holds for its span from its start, and no span reaches past the next start.
    """
    means = np.full(len(edges) - 1, np.nan)
    if not len(starts):
        return means
    # Cut at every edge and sum each step by itself, so that none depends on the others' rounding.
    cuts = np.sort(np.concatenate((edges, starts[(starts > edges[0]) & (starts < edges[-1])])))
    owners = np.searchsorted(starts, cuts[:-1], side="right") - 1
    held_s = np.minimum(cuts[1:], (starts + spans_s)[owners]) - cuts[:-1]
    known = (owners >= 0) & (held_s > 0) & ~np.isnan(values[owners])
    steps = np.searchsorted(edges, cuts[:-1][known], side="right") - 1
    known_s = np.bincount(steps, held_s[known], len(means))
    areas = np.bincount(steps, held_s[known] * values[owners[known]], len(means))
    np.divide(areas, known_s, out=means, where=known_s >= np.diff(edges) / 2)
    return means
