"""The recent steps of one site, in memory."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, known_mean
from flexedge.signals import LOAD_SIGNALS, WEATHER_SIGNALS, Step
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import DAY_S, Grid

SPAN_S = 70 * DAY_S
UNMOVED_BY_EVENTS = (*WEATHER_SIGNALS, "occupancy", "price", "plug_kw", "ev_kw")
_CALM, _REBOUND, _EVENT = range(3)
_SOUND, _ODD, _FALSE = range(3)
_MOST_CLOSED_DAYS = 120


class Disturbance(NamedTuple):
    """An event's start and end, and the end of its rebound."""

    start: int
    end: int
    settled: int
    #: Once it is verified: how far it moved the load, in each step from its first.
    change_kw: Floats | None = None


class History:
    """Ten weeks of steps in a ring buffer. What is not held, or cannot be true, reads as NaN."""

    def __init__(self, grid: Grid, calendar: Calendar) -> None:
        self.grid = grid
        self.calendar = calendar
        #: The end of the newest step, or 0 with none.
        self.end = 0
        # After a long closure, the weeks before it must still be there.
        closed_days = min(calendar.longest_closure_days, _MOST_CLOSED_DAYS)
        self.span_s = SPAN_S + max(closed_days - 28, 0) * DAY_S
        self._size = self.span_s // grid.step_s
        self._start = 0
        self._columns: dict[str, Floats] = {}
        self._doubts: dict[str, Ints] = {}
        self._disturbances: list[Disturbance] = []
        self._disturbed = np.full(self._size, _CALM, dtype=np.int8)
        self._change_kw = np.full(self._size, np.nan, dtype=np.float32)

    def put(self, step: Step) -> None:
        """Store a step's signals, overwriting earlier values; NaN makes one unknown again."""
        end = step.start + self.grid.step_s
        if end > self.end:
            self._extend(end)
        if step.start < self._start:
            return
        slot = step.start // self.grid.step_s % self._size
        for signal, value in step.values.items():
            if signal not in self._columns:
                self._columns[signal] = np.full(self._size, np.nan, dtype=np.float32)
            self._columns[signal][slot] = value if math.isfinite(value) else np.nan

    def set_disturbances(self, spans: Iterable[Disturbance]) -> None:
        """Replace the spans that are marked as events and rebounds."""
        self._disturbances = list(spans)
        self._disturbed[:], self._change_kw[:] = _CALM, np.nan
        self._mark(self._start, self.end)

    def set_doubts(self, times: Ints, false: Mapping[str, Bools], odd: Mapping[str, Bools]) -> None:
        """Replace, by signal, which of `times` cannot be true, and which are on odd days."""
        self._doubts.clear()
        for signal, mask in false.items():
            doubts = np.where(mask, _FALSE, _ODD * odd.get(signal, False)) * self._holds(times)
            if doubts.any():
                self._doubts[signal] = np.zeros(self._size, np.int8)
                self._doubts[signal][self._slots(times[doubts > 0])] = doubts[doubts > 0]

    def until(self, end: int) -> "History":
        """A view, for reading, in which nothing at or after `end` is known."""
        view = copy.copy(self)
        view.end = min(self.end, end)
        return view

    def as_measured(self, signal: str, times: Ints) -> Floats:
        """What came for the steps that start at `times`, of any shape."""
        if signal not in self._columns:
            return np.full(times.shape, np.nan)
        values = self._columns[signal].take(self._slots(times)).astype(float)
        values[~self._holds(times)] = np.nan
        return values

    def at(self, signal: str, times: Ints) -> Floats:
        """As `as_measured`, but unknown wherever that cannot be true."""
        return self._below(_FALSE, signal, times)

    def normal_at(self, signal: str, times: Ints, with_odd_days: bool = False) -> Floats:
        """As `at`, but also unknown on odd days, and wherever an event or its rebound moved it."""
        values = self._below(_FALSE if with_odd_days else _ODD, signal, times)
        if self._disturbances and signal not in UNMOVED_BY_EVENTS:
            values[self.disturbed(times)] = np.nan
        return values

    def series(self, signal: str, start: int, end: int) -> Floats:
        return self.at(signal, self.grid.starts(start, end))

    def normal(self, signal: str, start: int, end: int) -> Floats:
        return self.normal_at(signal, self.grid.starts(start, end))

    def hourly(self, signal: str, start: int, end: int) -> Floats:
        """Hourly means between two hour boundaries, without events and rebounds."""
        return self.hourly_at(signal, self.grid.hourly.starts(start, end))

    def hourly_at(self, signal: str, hours: Ints) -> Floats:
        """As `hourly`, for the hours that start at these times."""
        if self.grid.per_hour == 1:
            return self.normal_at(signal, hours)
        steps = hours[:, None] + self.grid.step_s * np.arange(self.grid.per_hour)
        return known_mean(self.normal_at(signal, steps), axis=1)

    def hourly_baseline_at(self, signal: str, hours: Ints) -> Floats:
        """As `hourly_at` for a load, but with the counterfactuals of verified events filled in."""
        if not self._disturbances:
            return self.hourly_at(signal, hours)
        steps = hours[:, None] + self.grid.step_s * np.arange(self.grid.per_hour)
        change_kw = np.where(self.disturbed(steps), self._change_kw[self._slots(steps)], 0)
        return known_mean(self._below(_ODD, signal, steps) - change_kw, axis=1)

    def disturbed(self, times: Ints) -> Bools:
        """Whether each step was touched by an event or its rebound."""
        return np.asarray((self._disturbed[self._slots(times)] != _CALM) & self._holds(times))

    def in_event(self, times: Ints) -> Bools:
        return np.asarray((self._disturbed[self._slots(times)] == _EVENT) & self._holds(times))

    def latest(self, signal: str, now: int, within_s: int) -> float | None:
        """The newest known value among the steps that ended in the last `within_s`."""
        end = self.grid.floor(now)
        if (newest := self._one(signal, end - self.grid.step_s)) is not None:
            return newest
        values = self.series(signal, self.grid.floor(end - max(within_s, 1)), end)
        known = values[~np.isnan(values)]
        return float(known[-1]) if len(known) else None

    def has(self, signal: str, within_s: int = SPAN_S) -> bool:
        """Whether the signal is known at all in the `within_s` before the newest step ended."""
        # Without the column, `latest` would search all ten weeks.
        return self.has_column(signal) and self.latest(signal, self.end, within_s) is not None

    def has_column(self, signal: str) -> bool:
        return signal in self._columns

    def last_end(self, signal: str, as_measured: bool = False) -> int:
        """The end of the signal's newest known step, or 0."""
        if signal not in self._columns:
            return 0
        if self._one(signal, self.end - self.grid.step_s) is not None:
            return self.end
        times = self.grid.starts(self.end - self.span_s, self.end)
        known = times[~np.isnan((self.as_measured if as_measured else self.at)(signal, times))]
        return int(known[-1]) + self.grid.step_s if len(known) else 0

    def load_signal(self) -> str | None:
        """The signal to forecast: HVAC, unless the building's meter has outlived it by a day."""
        hvac, total = LOAD_SIGNALS
        hvac_end = self.last_end(hvac)
        total_end = self.last_end(total) if hvac_end < self.end - DAY_S or not hvac_end else 0
        if max(hvac_end, total_end) <= max(self.end - 35 * DAY_S, 0):
            return None
        return total if total_end > hvac_end + DAY_S else hvac

    def like_times(self, times: Ints, count: int) -> Ints:
        """[count, len(times)]: each local time of day on earlier like days, the latest first.

        Working days are alike, and so are days off. Where they run out, the times lie too far back
        to be known.
        """
        local = self.calendar.local(times)
        days, places = np.unique(local // DAY_S, return_inverse=True)
        reach = self.span_s // DAY_S
        span = np.arange(days[0] - reach, days[-1] + 1)
        working = self.calendar.working(span)[days[:, None] - np.arange(reach + 1) - span[0]]
        unlike = working[:, 1:] != working[:, :1]
        order = np.argsort(unlike, axis=1, kind="stable")[:, :count]
        back = np.where(np.take_along_axis(unlike, order, axis=1), reach + 7, order + 1)
        back_s = back[places].T * DAY_S
        # Correct for any clock change in between, to keep the same local time of day.
        drift = local - back_s - self.calendar.local(times - back_s)
        return np.asarray(times - back_s + drift // self.grid.step_s * self.grid.step_s)

    def _one(self, signal: str, time: int) -> float | None:
        """As `at` for one step, at a tenth of the cost."""
        if signal not in self._columns or not self._start <= time < self.end:
            return None
        slot = time // self.grid.step_s % self._size
        if signal in self._doubts and self._doubts[signal][slot] >= _FALSE:
            return None
        value = float(self._columns[signal][slot])
        return None if math.isnan(value) else value

    def _below(self, doubt: int, signal: str, times: Ints) -> Floats:
        values = self.as_measured(signal, times)
        if signal in self._doubts:
            values[self._doubts[signal][self._slots(times)] >= doubt] = np.nan
        return values

    def _slots(self, times: Ints) -> Ints:
        steps = times // self.grid.step_s
        return steps - steps // self._size * self._size  # numpy's `%` is several times slower.

    def _holds(self, times: Ints) -> Bools:
        return (times >= self._start) & (times < self.end)

    def _extend(self, end: int) -> None:
        self._start = end - self.span_s
        first = max(self.end, self._start)
        slots = self._slots(self.grid.starts(first, end))
        for column in self._columns.values():
            column[slots] = np.nan
        for doubts in self._doubts.values():
            doubts[slots] = _SOUND
        self._disturbed[slots], self._change_kw[slots] = _CALM, np.nan
        self.end = end
        self._mark(first, end)

    def _mark(self, first: int, last: int) -> None:
        for start, end, settled, change_kw in self._disturbances:
            if start < last and settled > first:
                times = self.grid.starts(max(first, self.grid.floor(start)), min(last, settled))
                slots = self._slots(times)
                kinds = np.where(times < end, _EVENT, _REBOUND)
                self._disturbed[slots] = np.maximum(self._disturbed[slots], kinds)
                known_kw = np.append([] if change_kw is None else change_kw, np.nan)
                places = times // self.grid.step_s - start // self.grid.step_s
                self._change_kw[slots] = known_kw.take(places, mode="clip")
