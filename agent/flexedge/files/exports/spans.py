"""Time-weighted means on the step grid, from values that each cover a span of time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from flexedge.arrays import Floats, Ints
from flexedge.signals import Step
from flexedge.timeline.grid import HOUR_S, Grid

MAX_STEPS = 30_000_000
#: A step counts as known if at least this share of it is covered by data.
_KNOWN_SHARE = 0.5
#: This many equal gaps in a row mean a change of interval, not missing rows.
_RUN = 6
_JITTER = 1.25
_SHORTEST_SILENCE_S = 300
_BATCH = 2**16


@dataclass(frozen=True)
class Means:
    """One series on the grid, in the steps that it touches."""

    starts: Ints
    values: Floats
    #: How much of each step it covers.
    shares: Floats

    def at(self, starts: Ints) -> tuple[Floats, Floats]:
        """The values and shares in the steps at `starts`; both are zero where there is no data."""
        if not len(self.starts):
            return np.zeros(len(starts)), np.zeros(len(starts))
        places = np.minimum(self.starts.searchsorted(starts), len(self.starts) - 1)
        found = self.starts[places] == starts
        return self.values[places] * found, self.shares[places] * found

    def known(self) -> "Means":
        keep = self.shares >= _KNOWN_SHARE - 1e-9
        return Means(self.starts[keep], self.values[keep], self.shares[keep])


def usual_gap(times: Floats) -> float | None:
    """The regular interval of sorted times, or None if they are irregular."""
    gaps = np.diff(times)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    lengths, counts = np.unique(np.round(gaps, 1), return_counts=True)
    median = float(np.median(gaps))
    if np.mean(np.abs(gaps - median) < 0.1 * median) > max(0.6, counts.max() / len(gaps) + 0.1):
        return median
    common = lengths[(counts >= 0.2 * len(gaps)) & (lengths > 0)]
    return float(common[0]) if len(common) else None


def row_lengths(times: Floats, usual_s: float | None, hold_s: float) -> Floats:
    """How long each row lasts: until the next, unless rows are missing in between.

    Rows with no usual interval were written on change, and hold for up to `hold_s`.
    """
    gaps = np.diff(times, append=np.inf)
    if usual_s is None:
        median = min(float(np.median(gaps)), hold_s)
        return np.where(gaps <= _JITTER * hold_s, gaps, median)
    firsts = np.flatnonzero(np.diff(np.round(gaps[:-1]), prepend=-1))
    runs = np.diff(firsts, append=len(gaps) - 1)
    in_run = np.append(np.repeat(runs >= _RUN, runs), False) & (gaps <= HOUR_S)
    steady = np.flatnonzero(in_run | (gaps == usual_s))
    expected = np.full(len(gaps), usual_s)
    if len(steady):
        expected[steady[0] :] = np.repeat(gaps[steady], np.diff(steady, append=len(gaps)))
    longest = _JITTER * expected if usual_s >= 60 else np.maximum(expected, _SHORTEST_SILENCE_S)
    return np.where(gaps <= longest, gaps, expected)


def on_grid(starts: Floats, lengths_s: Floats, values: Floats, grid: Grid) -> Means:
    """The mean in each step. Spans must be sorted and not overlap; NaN values cover nothing."""
    steps: list[Ints] = [np.empty(0, int)]
    areas: list[ArrayLike] = [[]]
    shares: list[ArrayLike] = [[]]
    for first in range(0, len(starts), _BATCH):
        batch = slice(first, first + _BATCH)
        keep = ~np.isnan(values[batch]) & (lengths_s[batch] > 0)
        begin = (starts[batch][keep] - grid.phase_s) / grid.step_s
        end = (starts[batch][keep] + lengths_s[batch][keep] - grid.phase_s) / grid.step_s
        counts = (np.ceil(end) - np.floor(begin)).astype(int)
        span = np.repeat(np.arange(len(counts)), counts)
        step = np.floor(begin)[span] + np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
        share = np.minimum(end[span], step + 1) - np.maximum(begin[span], step)
        touched, index = np.unique(step.astype(int), return_inverse=True)
        steps.append(touched)
        areas.append(np.bincount(index, share * values[batch][keep][span]))
        shares.append(np.bincount(index, share))
    touched, index = np.unique(np.concatenate(steps), return_inverse=True)
    area, share = (
        np.bincount(index, np.concatenate(parts)).astype(float) for parts in (areas, shares)
    )
    return Means(touched * grid.step_s + grid.phase_s, area / np.maximum(share, 1e-12), share)


def all_starts(series: Sequence[Means]) -> Ints:
    def union(left: Ints, right: Ints) -> Ints:
        if np.array_equal(left, right):
            return left
        both = np.sort(np.concatenate([left, right]), kind="stable")
        return both[np.diff(both, prepend=-1) > 0]

    return reduce(union, (means.starts for means in series))


def take_turns(series: Sequence[Means]) -> bool:
    """Whether the series never overlap, as with tariffs, or a meter and its replacement."""
    starts = all_starts(series)
    return bool(np.all(sum(means.at(starts)[1] for means in series) <= 1 + 1e-6))


def added(series: Sequence[Means]) -> Means:
    """The sum. If the series mostly overlap, it is known only where all of them are."""
    if len(series) == 1:
        return series[0]
    starts = all_starts(series)
    values, shares = np.array([means.at(starts) for means in series]).swapaxes(0, 1)
    if np.mean(shares.sum(0) > 1 + 1e-6) > 0.5 if len(starts) else True:
        return Means(starts, values.sum(0), shares.min(0))
    share = np.minimum(shares.sum(0), 1)
    return Means(starts, (values * shares).sum(0) / np.maximum(share, 1e-12), share)


def as_steps(signals: Mapping[str, Means]) -> Iterator[Step]:
    """The steps in which anything is known."""
    known = [means.known() for means in signals.values()]
    starts = all_starts(known)
    for first in range(0, len(starts), 4096):
        batch = starts[first : first + 4096]
        found = (means.at(batch) for means in known)
        columns = [np.where(shares > 0, values, np.nan).tolist() for values, shares in found]
        for start, *row in zip(batch.tolist(), *columns, strict=True):
            yield Step(start, {s: v for s, v in zip(signals, row, strict=True) if v == v})
