"""Forecast steps kept for scoring once their load is measured: one per hour and lead bucket."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.site.baseline.conformal import GOLDEN, LEAD_BUCKETS_H, lead_buckets
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid
from flexedge.timeline.history import History

#: A slow meter's readings may still come; after this long they are taken as lost.
_PATIENCE_S = 2 * DAY_S


class SampledSteps(NamedTuple):
    times: Ints
    buckets: Ints
    #: How many hours of the horizon each entry stands for.
    weights: Ints
    model_kw: Floats
    terms_kw: Floats
    #: The size of error that counts as usual for the step.
    unit_kw: Floats
    corrected_kw: Floats
    published_kw: Floats

    def where(self, chosen: Bools) -> "SampledSteps":
        return SampledSteps._make(column[chosen] for column in self)


def _drawn(hours: Ints, count: Ints | int, stride: float) -> Ints:
    """One of `count` choices for each hour: evenly spread, with no daily or weekly pattern."""
    return np.asarray(hours * stride % 1 * count, dtype=int)


def sample(grid: Grid, origin: int, horizon_h: int, stands_for_h: int) -> tuple[int, Ints, Ints]:
    """A step of the hour at `origin`, the steps of its forecast to keep, and their weights.

    Where only one hour in `stands_for_h` is forecast, each keeps that many times more.
    """
    leads = np.arange(horizon_h)
    edges = np.append(LEAD_BUCKETS_H, horizon_h).clip(max=horizon_h)
    buckets, hours = lead_buckets(leads), origin // HOUR_S + leads
    sizes = np.diff(edges)[buckets]
    wanted = edges[buckets] + _drawn(hours, sizes, GOLDEN)
    kept = (wanted - leads) % sizes < stands_for_h
    start = origin + grid.step_s * int(_drawn(hours, grid.per_hour, 2**0.5)[0])
    times = start + HOUR_S * leads + grid.step_s * _drawn(hours, grid.per_hour, 3**0.5)
    return start, times[kept], sizes[kept]


class PendingSamples:
    def __init__(self) -> None:
        self._entries: SampledSteps | None = None

    def add(self, entries: SampledSteps) -> None:
        if self._entries is not None:
            entries = SampledSteps._make(
                map(np.concatenate, zip(self._entries, entries, strict=True))
            )
        self._entries = entries

    def settle(
        self, history: History, signal: str, now: int
    ) -> Iterator[tuple[int, SampledSteps, Floats]]:
        """Hour by hour, the entries whose load has become known, with that load.

        Steps in an event or its rebound are dropped unscored.
        """
        if (entries := self._entries) is None:
            return
        measured = ~np.isnan(history.at(signal, entries.times))
        self._entries = entries.where(~measured & (abs(entries.times - now) <= _PATIENCE_S))
        load = history.normal_at(signal, entries.times)
        hours = entries.times - (entries.times - history.grid.phase_s) % HOUR_S
        known = ~np.isnan(load)
        for hour in sorted(set(hours[known].tolist())):
            chosen = known & (hours == hour)
            yield hour, entries.where(chosen), load[chosen]

    def state(self) -> State:
        return self._entries._asdict() if self._entries else {}

    def restore(self, state: State) -> None:
        self._entries = SampledSteps(**state) if state else None
