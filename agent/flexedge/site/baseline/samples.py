"""Forecast steps kept for scoring once their load is measured."""

from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid
from flexedge.timeline.history import History

#: A slow meter's readings may still come; after this long they are taken as lost.
_PATIENCE_S = 2 * DAY_S


class SampledSteps(NamedTuple):
    times: Ints
    buckets: Ints
    model_kw: Floats
    terms_kw: Floats
    #: The size of error that counts as usual for the step.
    unit_kw: Floats
    published_kw: Floats

    def where(self, chosen: Bools | Ints) -> "SampledSteps":
        return SampledSteps._make(column[chosen] for column in self)


def stride_h(horizon_h: int) -> int:
    """One forecast in this many hours is scored: those in between would mostly repeat its errors.

    It leaves no hour unscored, and shares no factor with a week's hours, so each has its turn.
    """
    return next(hours for hours in (11, 5, 1) if hours <= horizon_h)


def _drawn(hours: Ints, count: int, stride: float) -> Ints:
    """One of `count` choices for each hour: evenly spread, with no daily or weekly pattern."""
    return np.asarray(hours * stride % 1 * count, dtype=int)


def sample(grid: Grid, origin: int, horizon_h: int) -> tuple[int, Ints]:
    """A step of the hour at `origin`, and one step from each hour of the forecast made at it."""
    leads = np.arange(horizon_h)
    hours = origin // HOUR_S + leads
    start = origin + grid.step_s * int(_drawn(hours, grid.per_hour, 2**0.5)[0])
    return start, start + HOUR_S * leads + grid.step_s * _drawn(hours, grid.per_hour, 3**0.5)


class PendingSamples:
    def __init__(self) -> None:
        self._entries: SampledSteps | None = None

    def add(self, entries: SampledSteps) -> None:
        if self._entries is not None:
            entries = SampledSteps._make(
                map(np.concatenate, zip(self._entries, entries, strict=True))
            )
        self._entries = entries

    def settle(self, history: History, signal: str, now: int) -> tuple[SampledSteps, Floats] | None:
        """The entries whose load has become known, oldest first, with that load.

        Steps in an event or its rebound are dropped unscored.
        """
        if (entries := self._entries) is None:
            return None
        measured = ~np.isnan(history.at(signal, entries.times))
        self._entries = entries.where(~measured & (abs(entries.times - now) <= _PATIENCE_S))
        load = history.normal_at(signal, entries.times)
        known = np.flatnonzero(~np.isnan(load))
        known = known[entries.times[known].argsort(kind="stable")]
        return (entries.where(known), load[known]) if len(known) else None

    def state(self) -> State:
        return self._entries._asdict() if self._entries else {}

    def restore(self, state: State) -> None:
        self._entries = SampledSteps(**state) if state else None


class ScoredHours(NamedTuple):
    """The hours that some entries fall in, oldest first."""

    starts: Ints
    #: Local hours since 1970.
    local: Ints
    #: [hour, entry]: each entry's share of its hour, so `shares @ values` is a mean for each hour.
    shares: Floats

    @classmethod
    def of(cls, entries: SampledSteps, history: History) -> "ScoredHours":
        hours = entries.times - (entries.times - history.grid.phase_s) % HOUR_S
        starts = np.unique(hours)
        members = hours == starts[:, None]
        local = history.calendar.local(starts) // HOUR_S
        return cls(starts, local, members / members.sum(axis=1, keepdims=True))
