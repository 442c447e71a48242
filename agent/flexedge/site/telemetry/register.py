"""From the readings of a cumulative energy register to power."""

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.site.telemetry.stairs import without_treads
from flexedge.timeline.grid import HOUR_S

JITTER_KWH = 0.1001
# What a meter that counts in 32-bit floats loses to rounding.
JITTER_SHARE = 2.5e-7
_LONGEST_SPIKE = 8
# A lone rise this many times the load around it is another meter's count, or a bad read.
_JUMP_FACTOR = 30
_JUMP_FLOOR_KW = 10.0
# A coarse register ticks rarely, so a rise is judged as if it had taken at least this long.
_JUMP_SPAN_S = 900.0


def register_power(times: Floats, kwh: Floats, spread: bool = False) -> Floats:
    """The mean kW between each reading and the next, so one value fewer than there are readings.

    `times` rise strictly, and `kwh` is finite. Bad reads are bridged. The power is NaN across a
    reset or a rollover, and after a fall that later readings have not yet confirmed. It is never
    negative. How long a gap between readings may be is for the caller to say.
    With `spread`, a count that rises in stairs gives each rise to the time since the one before.

    >>> register_power(np.arange(6) * 3600.0, np.array([50.0, 52, 0, 56, 1, 3])).tolist()
    [2.0, 2.0, 2.0, nan, 2.0]
    """
    power = np.full(max(len(times) - 1, 0), np.nan)
    levels, believed = _without_bad_reads(kwh)
    when, levels = times[believed], levels[believed]
    if spread:
        when, levels = without_treads(when, levels)
    if len(when) < 2:
        return power
    rises, spans_s = np.diff(levels), np.diff(when)
    rates = np.where(rises >= 0, rises * HOUR_S / spans_s, np.nan)
    rates[_jumps(rates, spans_s)] = np.nan
    places = np.searchsorted(times, when)
    power[places[0] : places[-1]] = np.repeat(rates, np.diff(places))
    return power


def _without_bad_reads(kwh: Floats) -> tuple[Floats, Bools]:
    """The register's values with jitter flattened, and a mask of the valid ones."""
    levels, believed = kwh.astype(float), np.ones(len(kwh), dtype=bool)
    falls: Ints = np.flatnonzero(np.diff(kwh) < 0) + 1
    judged = 0
    for fall in falls.tolist():
        if fall >= judged:
            judged = _judge_fall(levels, believed, fall)
    return levels, believed


def _judge_fall(levels: Floats, believed: Bools, fall: int) -> int:
    """Repair the readings around one drop, and return the index of the first still unchecked."""
    high = levels[fall - 1]
    if (spike := _start_of_spike(levels, believed, fall)) is not None:
        believed[spike:fall] = False
        return fall + 1
    jitter = min(0.1 * abs(high), max(JITTER_KWH, JITTER_SHARE * high))
    end, rises = fall, 0
    while end < len(levels) and levels[end] < high and rises < 2:
        rises += end > fall and levels[end - 1] < levels[end] < high - jitter
        end += 1
    returned = end < len(levels) and levels[end] >= high
    leaps_back = returned and levels[end] - levels[end - 1] > 4 * (levels[end - 1] - levels[fall])
    if rises == 2 or (rises and not leaps_back):
        return fall + 1
    if end - fall > 1 or not returned:
        # A register that only jitters around one value means zero power, not missing data.
        believed[fall:end] = levels[fall:end] >= high - jitter
        levels[fall:end] = high
    else:
        believed[fall] = False
    return end + 1


def _start_of_spike(levels: Floats, believed: Bools, fall: int) -> int | None:
    """The index at which an upward spike began, if this drop is the end of one; else None."""
    high, low, following = levels[fall - 1], levels[fall], levels[min(fall + 1, len(levels) - 1)]
    if following >= high:
        return None
    for before in range(fall - 2, max(fall - 2 - _LONGEST_SPIKE, -1), -1):
        if believed[before] and levels[before] <= low:
            leap = levels[before + 1] - levels[before]
            since_reset = before > 0 and levels[before] < levels[before - 1]
            counted = max(low - levels[before], high - levels[before + 1], following - low)
            stands_out = leap > max(4 * counted, JITTER_KWH)
            return before + 1 if stands_out and not since_reset else None
    return None


def _jumps(rates: Floats, spans_s: Floats) -> Bools:
    known = np.nan_to_num(rates)
    padded = np.concatenate(([0.0], known, [0.0]))
    usual = max(float(np.quantile(known, 0.95, method="lower")), _JUMP_FLOOR_KW)
    around = np.maximum(np.maximum(padded[:-2], padded[2:]), usual)
    return np.asarray(known * np.minimum(spans_s / _JUMP_SPAN_S, 1) > _JUMP_FACTOR * around)
