"""Tells a cumulative register from the energy of each interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats
from flexedge.errors import InputError
from flexedge.files.exports.options import Edge
from flexedge.files.exports.quantities import is_energy
from flexedge.files.exports.sources import Source
from flexedge.timeline.grid import HOUR_S

_MOST_NEIGHBOURS = 20
#: A register is this many times larger than its usual change, which interval energy seldom is.
_REGISTER_LEVEL = 500


@dataclass(frozen=True)
class Pair:
    """A register, and a column beside it that is proportional to its rises."""

    register: Source
    intervals: Source
    #: The edge of the intervals at which the register was read.
    edge: Edge
    #: A rise of the register, divided by the value beside it.
    ratio: float


def find_pair(source: Source, sources: Sequence[Source]) -> Pair | None:
    """The pair of which `source` is one half."""
    for other in _neighbours(source, sources):
        for register, intervals in ((other, source), (source, other)):
            rises = np.diff(register.opening)
            for edge, values in (("end", intervals.opening[1:]), ("start", intervals.opening[:-1])):
                known = (rises > 0) & (values > 0)
                if known.sum() < max(4, 0.5 * (values > 0).sum()):
                    continue
                ratio = float(np.median(rises[known] / values[known]))
                miss = np.abs(rises[known] / ratio - values[known]).mean()
                # A steady load would match at either edge, so the match must follow its changes.
                if miss < 0.1 * np.abs(np.diff(values[known])).mean():
                    return Pair(register, intervals, "end" if edge == "end" else "start", ratio)
    return None


def is_among_registers(source: Source, sources: Sequence[Source]) -> bool:
    """Whether it is as large and as steady as a register, in a table that has a plain one."""
    return _level(source.opening) > _REGISTER_LEVEL and any(
        _level(other.opening) > _REGISTER_LEVEL and not (np.diff(other.opening) < 0).any()
        for other in _neighbours(source, sources)
    )


def _neighbours(source: Source, sources: Sequence[Source]) -> Iterator[Source]:
    beside = [s for s in sources if s.rows is source.rows and s.timing is source.timing]
    for other in [s for s in beside if is_energy(s.unit) or not s.unit][:_MOST_NEIGHBOURS]:
        try:
            if other is not source and len(other.opening):
                yield other
        except InputError:
            continue  # A column that cannot be read is no evidence.


def _level(values: Floats) -> float:
    known = values[~np.isnan(values)]
    moves = np.abs(np.diff(known))
    return float(np.median(np.abs(known)) / np.median(moves[moves > 0])) if moves.any() else 0.0


def counts_up(kwh: Floats, *, is_likely: bool, has_ends: bool) -> bool | None:
    """Whether the values are a cumulative register, or None if that is ambiguous."""
    moves = np.diff(kwh)
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    if not kwh.any():
        return False
    if not rises and not falls:
        return is_likely if is_likely or kwh[0] < 1000 else None
    level = _level(kwh)
    if falls > 12 and not rises and level > 50:
        return True
    if falls > 0.4 * rises:
        # A net meter's register also falls, but its changes are small relative to its value.
        is_large = level > _REGISTER_LEVEL and np.median(np.abs(kwh)) > 100
        return None if is_large or (is_likely and level > 50) else False
    if is_likely or level > _REGISTER_LEVEL:
        return True
    if falls > 0.1 * rises:
        return False
    only_resets = np.all(kwh[1:][moves < 0] <= 0.2 * kwh[:-1][moves < 0])
    if level > 50 or (rises >= 12 and only_resets):
        return True
    return False if has_ends and rises < 12 else None


def why_no_register(kwh: Floats) -> str:
    """The cause and the cure if these readings cannot be a register of energy drawn, or ""."""
    moves = np.diff(kwh)
    rises, falls = (moves > 0).sum(), (moves < 0).sum()
    if falls > 3 and rises < 0.02 * falls:
        return "only counts down. Check the meter's clamps, or choose another with --column"
    if falls > max(0.4 * rises, 3) and _level(kwh) < 20:
        return "does not count up. If it is the energy of each interval, pass --no-register"
    return ""


def net_power(times: Floats, kwh: Floats) -> Floats | None:
    """The signed kW of a register that runs backwards at times, or None if it never does."""
    moves = np.diff(kwh)
    steps = moves[moves != 0]
    # A reset or a bad read is one fall, and jitter is small.
    backwards = np.maximum(np.maximum(steps[:-2], steps[1:-1]), steps[2:]) < 0
    if -steps[1:-1][backwards].clip(-np.median(np.abs(moves))).sum() <= max(
        0.002 * np.abs(moves).sum(), 0.2
    ):
        return None
    power = moves * HOUR_S / np.diff(times)
    return np.where(np.abs(power) > 30 * np.quantile(np.abs(power), 0.9), np.nan, power)
