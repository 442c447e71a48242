"""A site's recorded steps as columns, and as the hourly series that models learn from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean
from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.messages.event import Event
from flexedge.signals import LOAD_SIGNALS, SIGNALS, Step
from flexedge.site.baseline.days import HourlyHistory
from flexedge.site.screening.screen import Suspicion, screen_record
from flexedge.site.screening.temperatures import SCREENED, placeholders
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import UNMOVED_BY_EVENTS, Disturbance


@dataclass(frozen=True)
class Recording:
    """Consecutive steps that span whole hours, with NaN where a value is unknown."""

    config: SiteConfig
    events: Sequence[Event]
    times: Ints
    columns: dict[str, Floats]

    @classmethod
    def of(
        cls, steps: Iterable[Step], config: SiteConfig, events: Sequence[Event] = ()
    ) -> "Recording":
        steps = [step for step in steps if step.values]
        if not any(signal in step.values for step in steps for signal in LOAD_SIGNALS):
            raise InputError("the data has no load. Give it hvac_kw or total_kw.")
        grid = config.grid
        end = grid.hourly.ceil(steps[-1].start + grid.step_s)
        times = grid.starts(grid.hourly.floor(steps[0].start), end)
        places = np.searchsorted(times, [step.start for step in steps])
        columns = {}
        for signal in SIGNALS:
            if any(signal in step.values for step in steps):
                columns[signal] = np.full(len(times), np.nan)
                columns[signal][places] = [step.values.get(signal, np.nan) for step in steps]
        return cls(config, events, times, columns)

    @property
    def end(self) -> int:
        return int(self.times[-1]) + self.config.grid.step_s

    @property
    def load_signal(self) -> str:
        """The signal that the daemon would forecast at the end: HVAC, unless its data is stale."""
        latest = {
            signal: self.times[~np.isnan(self.columns[signal])].max(initial=0)
            for signal in LOAD_SIGNALS
            if signal in self.columns
        }
        return next(s for s in latest if latest[s] >= max(latest.values()) - DAY_S)

    def until(self, end: float) -> "Recording":
        """With just the steps that have ended by `end`."""
        step_s = self.config.grid.step_s
        steps = (step for step in self.steps() if step.start + step_s <= end)
        return Recording.of(steps, self.config, self.events)

    def steps(self, start: float = -np.inf) -> Iterator[Step]:
        for place in np.flatnonzero(self.times >= start):
            values = {signal: float(column[place]) for signal, column in self.columns.items()}
            yield Step(int(self.times[place]), {s: v for s, v in values.items() if not isnan(v)})

    def disturbances(self) -> list[Disturbance]:
        rebound_s = 60 * self.config.events.rebound_min
        held = (event for event in self.events if not event.cancelled)
        return [Disturbance(e.start_s, e.end_s, e.end_s + rebound_s) for e in held]

    @cached_property
    def suspicions(self) -> list[Suspicion]:
        return screen_record(self.steps(), self.config, self.disturbances())

    def normal(self, signal: str) -> Floats:
        """A column with NaN where it cannot be true, and where an event or its rebound moved it."""
        column = self.columns[signal].copy()
        if signal in SCREENED and self.config.site.screen_steps:
            column[placeholders(signal, column)] = np.nan
        for one in (one for one in self.suspicions if one.signal == signal):
            column[slice(*np.searchsorted(self.times, (one.start, one.end)))] = np.nan
        for start, _, end, _ in () if signal in UNMOVED_BY_EVENTS else self.disturbances():
            column[(self.times >= self.config.grid.floor(start)) & (self.times < end)] = np.nan
        return column

    def hourly(self) -> HourlyHistory:
        per_hour = self.config.grid.per_hour
        means = {s: known_mean(self.normal(s).reshape(-1, per_hour), axis=1) for s in self.columns}
        load = means.pop(self.load_signal)
        return HourlyHistory.of(int(self.times[0]), load, means, self.config.calendar())
