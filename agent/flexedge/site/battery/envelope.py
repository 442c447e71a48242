"""How long each constant request can be held from each start (Scharnhorst et al., eq. 10, 25)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints

_ROUND_FIGURES = (5, 3, 2, 1)
_REQUESTS_EACH_WAY = 6
_LEAST_REQUEST_KW = 0.01
#: The search's tables for this many values stay in the processor's cache.
_BATCH_VALUES = 6000


def rise(hours: Floats, leak_per_h: float) -> Floats:
    """The displacement after `hours`, over that after one. With no leak it is linear (eq. 5)."""
    if leak_per_h == 0:
        return hours
    return np.asarray(np.expm1(-leak_per_h * hours) / np.expm1(-leak_per_h))


@dataclass(frozen=True)
class TemperatureResponse:
    #: Samples of a⁻ and a⁺: the degrees that each kW moves the building in the first hour.
    shed_c_per_kw: Floats
    absorb_c_per_kw: Floats
    #: How fast a displacement drains into the structure and outdoors while a request lasts.
    leak_per_h: float
    #: The event duration over which the leak was measured. Beyond it, no leak is assumed.
    tested_h: float
    #: b_f as a rate: each hour after a request leaves exp(-rate) of the displacement.
    recovery_per_h: float


@dataclass(frozen=True)
class Headroom:
    """The limits on a request in one direction. Arrays are [cases, steps], a case a risk level."""

    #: Degrees from the nominal temperature to the comfort limit.
    nominal_c: Floats
    #: Degrees of that room which are already used at each start; negative if there is more.
    used_c: Floats
    #: The largest change in power that the HVAC can make.
    power_kw: Floats
    #: [cases]: the worst case of a⁻ or a⁺.
    c_per_kw: Floats


def round_requests(most_kw: float) -> Floats:
    """The largest few round figures up to `most_kw`, ascending."""
    if not most_kw >= _LEAST_REQUEST_KW:
        return np.empty(0)
    top = math.floor(math.log10(most_kw))
    figures = (
        round(f * 10.0**power, 3) for power in range(top, top - 3, -1) for f in _ROUND_FIGURES
    )
    within = [kw for kw in figures if _LEAST_REQUEST_KW <= kw <= most_kw]
    return np.array(within[:_REQUESTS_EACH_WAY][::-1])


def steps_held(
    room: Headroom, sizes_kw: Floats, step_h: float, leak_per_h: float, tested_h: float
) -> Ints:
    """[cases, sizes, starts]: whole steps until comfort, the plant or the horizon ends a request.

    The displacement grows as `rise` up to `tested_h`, and in proportion to time after that, which
    no network of resistances and capacitances can outrun. That is the larger of two curves, and
    for each of them the test "is there room at step m, from start j" splits into a term in m and
    a term in j. So one search serves all starts, in n log n.
    """
    cases, steps = room.nominal_c.shape
    begins_h = step_h * np.arange(steps)
    ends_h = begins_h + step_h
    pace_c = room.c_per_kw[:, None, None] * sizes_kw[:, None]
    nominal_c = np.where(
        room.power_kw[:, None] >= sizes_kw[:, None], room.nominal_c[:, None], -np.inf
    )
    used_c = room.used_c[:, None]
    slope = pace_c * rise(np.array(tested_h), leak_per_h) / tested_h
    have, need = [nominal_c - slope * ends_h], [used_c - slope * begins_h]
    if leak_per_h > 0:
        final_c = pace_c / -math.expm1(-leak_per_h)
        have.append((nominal_c - final_c) * np.exp(leak_per_h * ends_h))
        need.append((used_c - final_c) * np.exp(leak_per_h * begins_h))
    values, floors = np.reshape(have, (-1, steps)), np.reshape(need, (-1, steps))
    rows = max(_BATCH_VALUES // steps, 1)
    batches = (slice(first, first + rows) for first in range(0, max(len(values), 1), rows))
    held = np.concatenate([_run_lengths(values[batch], floors[batch]) for batch in batches])
    return np.asarray(held.reshape(len(have), cases, len(sizes_kw), steps).min(axis=0))


def steps_offered(offered_kw: Mapping[int, Floats], power_kw: Floats, sizes_kw: Floats) -> Ints:
    """As `steps_held`, by what offers promise: [cases, starts] in kW, for each number of steps."""
    cases, steps = power_kw.shape
    held = np.zeros((cases, len(sizes_kw), steps), int)
    for count, kw in offered_kw.items():
        starts = held[..., : kw.shape[1]]
        np.maximum(starts, count * (kw[:, None] >= sizes_kw[:, None]), out=starts)
    if not held.any():
        return held
    spare_kw = (power_kw[:, None] - sizes_kw[:, None]).reshape(-1, steps)
    return np.minimum(held, _run_lengths(spare_kw, np.zeros_like(spare_kw)).reshape(held.shape))


def _run_lengths(values: Floats, floors: Floats) -> Ints:
    """For each place in each row, how many values from there on stay at or above its floor."""
    rows, steps = values.shape
    # Rows lie end to end, with a value between them that stops every run.
    minima = [np.column_stack([values, np.full(rows, -np.inf)]).ravel()]
    for level in range(steps.bit_length() - 1):
        shorter, width = minima[-1], 1 << level
        longer = shorter.copy()
        np.minimum(shorter[:-width], shorter[width:], out=longer[:-width])
        minima.append(longer)
    starts = (steps + 1) * np.arange(rows)[:, None] + np.arange(steps)
    reached = starts.copy()
    for level in reversed(range(len(minima))):
        reached += (minima[level].take(reached) >= floors) * (1 << level)
    return np.asarray(reached - starts)
