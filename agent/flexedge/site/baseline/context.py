"""The hours that a forecast looks back on, where the last five weeks would mislead it."""

from dataclasses import replace

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, runs_of
from flexedge.site.baseline.days import (
    CONTEXT_H,
    MEMORY_H,
    HourlyHistory,
    holidays_worked,
    lesser_holidays,
)
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_CONTEXT_DAYS = CONTEXT_H // 24 + 1
#: So many days off in a row are a closure of which whole weeks can be left out.
_LONG_CLOSURE_DAYS = 14


def context_of(history: History, signal: str, others: list[str], origin: int) -> HourlyHistory:
    """A long closure is cut down to its last days, so that the working weeks before it are seen."""
    calendar, first = history.calendar, origin - MEMORY_H * HOUR_S
    today = calendar.local_s(origin) // DAY_S
    cut_day, cut_days = _closure_to_cut(calendar, today)
    times = history.grid.hourly.starts(first, origin)
    if cut_days:
        local = calendar.local(times)
        earlier = times - cut_days * DAY_S
        earlier += (local - cut_days * DAY_S - calendar.local(earlier)) // HOUR_S * HOUR_S
        times = np.where(local // DAY_S < cut_day, earlier, times)
    signals = {name: history.hourly_at(name, times) for name in others}
    hourly = HourlyHistory.of(first, history.hourly_baseline_at(signal, times), signals, calendar)
    if not cut_days:
        return hourly
    days = hourly.first_day + np.arange(len(hourly.kinds))
    days = np.where(days < cut_day, days - cut_days, days)
    kinds, working, closed = calendar.kinds(days), calendar.working(days), calendar.closed(days)
    lesser = lesser_holidays(calendar, days, closed)
    return replace(hourly, kinds=kinds, working=working, closed=closed, lesser=lesser)


def hvac_before_its_meter(history: History, hvac_kw: Floats, origin: int) -> Floats:
    """The context of a new HVAC meter, with the hours before its first taken from `total_kw`."""
    is_before = np.cumsum(~np.isnan(hvac_kw)) == 0
    if not is_before.any() or not history.has_column("total_kw"):
        return hvac_kw
    times = history.grid.hourly.starts(origin - MEMORY_H * HOUR_S, origin)
    total_kw = history.hourly_at("total_kw", times)
    both = ~np.isnan(total_kw + hvac_kw)
    if not both.any() or total_kw[both].sum() <= 0:
        return hvac_kw
    slots = history.calendar.slots(times)
    rest_kw = known_mean(np.where(slots == np.arange(48)[:, None], total_kw - hvac_kw, np.nan), 1)
    # Where the rest of the building has not been seen at that hour, the HVAC keeps its share.
    share = hvac_kw[both].sum() / total_kw[both].sum()
    guess_kw = filled(total_kw - rest_kw[slots], share * total_kw)
    return np.where(is_before, np.maximum(guess_kw, 0), hvac_kw)


def with_worked_holidays(history: History) -> History:
    """A view whose working days include the holidays that the forecast takes for such."""
    view = history.until(history.end)
    view.calendar = history.calendar.working_on(_worked_holidays(history))
    return view


def _worked_holidays(history: History) -> Ints:
    now = history.grid.hourly.floor(history.end)
    calendar, signal = history.calendar, history.load_signal()
    today = calendar.local_s(now) // DAY_S
    days = np.arange(today - history.span_s // DAY_S, today + 4)
    working, closed = calendar.working(days), calendar.closed(days)
    if signal is None or not closed.any():
        return days[:0]
    times = history.grid.hourly.starts(now - history.span_s, now)
    load = np.full(24 * len(days), np.nan)
    load[calendar.local(times) // HOUR_S - 24 * days[0]] = history.hourly_at(signal, times)
    lesser = lesser_holidays(calendar, days, closed)
    return np.asarray(days[holidays_worked(load.reshape(-1, 24), working, closed, lesser)[0]])


def _closure_to_cut(calendar: Calendar, today: int) -> tuple[int, int]:
    """The first day that is kept of the last long closure, and how many before it are not."""
    if calendar.longest_closure_days < _LONG_CLOSURE_DAYS - 4:
        return 0, 0
    days = np.arange(today - _CONTEXT_DAYS - calendar.longest_closure_days, today)
    firsts, ends = runs_of(~calendar.working(days))
    for first, end in zip(firsts[::-1].tolist(), ends[::-1].tolist(), strict=True):
        if end - first >= _LONG_CLOSURE_DAYS and end > len(days) - _CONTEXT_DAYS:
            cut_days = (end - first - 7) // 7 * 7
            return int(days[first]) + cut_days, cut_days
    return 0, 0
