"""The site's hourly load over the last year, which outlasts the ten weeks of `History`."""

from collections.abc import Mapping

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.baseline.days import CONTEXT_H, YEAR_H
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: A forecast compares the last five weeks with the same weeks a year ago.
KEPT_H = YEAR_H + CONTEXT_H + 7 * 24
#: A day is taken once late readings have come and a fault of the meter has shown itself.
_SETTLED_DAYS = 14


class HourlyLoads:
    """Each meter's mean kW, for the local hours (counted from 1970) before `end_hour`."""

    def __init__(self, end_hour: int = 0, kw: Mapping[str, Floats] | None = None) -> None:
        self._end_hour = end_hour
        self._kw: dict[str, Floats] = {
            signal: values[-KEPT_H:].astype(np.float32) for signal, values in (kw or {}).items()
        }

    def at(self, signal: str, local_hours: Ints) -> Floats:
        if not len(kw := self._kw.get(signal, np.empty(0))):
            return np.full(local_hours.shape, np.nan)
        places = local_hours - self._end_hour + len(kw)
        is_held = (places >= 0) & (places < len(kw))
        return np.where(is_held, kw.take(places, mode="clip"), np.nan).astype(float)

    def learn(self, history: History, now: int) -> None:
        """Take the days that have settled. They go in once a day, so it is seldom saved."""
        end_hour = 24 * (history.calendar.local_s(now) // DAY_S - _SETTLED_DAYS)
        if end_hour == self._end_hour:
            return
        kept_hours = np.arange(end_hour - KEPT_H, end_hour)
        times = history.grid.hourly.starts(now - history.span_s, now)
        places = history.calendar.local(times) // HOUR_S - kept_hours[0]
        tables, has_news = {}, False
        for signal in (s for s in LOAD_SIGNALS if history.has_column(s) or s in self._kw):
            kw, held_kw = self.at(signal, kept_hours), history.hourly_at(signal, times)
            is_new = (places < KEPT_H) & ~np.isnan(held_kw)
            kw[places[is_new]] = held_kw[is_new]
            tables[signal], has_news = kw.astype(np.float32), has_news or bool(is_new.any())
        if has_news:  # A clock that has leapt brings none, and so erases nothing.
            self._end_hour, self._kw = end_hour, dict(tables)

    def state(self) -> State:
        return {"version": 1, "end_hour": self._end_hour, "kw": self._kw}

    def restore(self, state: State) -> None:
        self._end_hour, self._kw = state["end_hour"], state["kw"]
