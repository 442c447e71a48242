"""Five weeks of hours as tables of local days, and the like-day profiles built from them.

Indexing by local day and hour keeps a lag on the same time of day across a clock change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, ratio
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import HOUR_S

CONTEXT_H = 35 * 24
ANALOG_DAYS = 56
#: The hours that are read in all: the analogs, and the day before the oldest.
MEMORY_H = (ANALOG_DAYS + 1) * 24 + 1
#: Whole weeks, so that weekdays line up.
YEAR_H = 52 * 7 * 24
#: 48 hours, from anywhere inside the first one.
HORIZON_H = 49
LEADS = np.arange(HORIZON_H)
#: The rows of a folded table, and the row that holds the origin.
DAYS = CONTEXT_H // 24 + 5
TODAY = CONTEXT_H // 24 + 1

_EARLIER = np.tri(DAYS, k=-1, dtype=bool)

#: "Lesser" holidays: government offices close, and most other buildings do not.
_LESSER = {"US": ("Columbus Day", "Veterans Day", "Washington's Birthday", "Presidents")}
#: A holiday counts as worked if its load is this share of the way from day-off to working load.
_WORKED = 0.6
#: A partly metered holiday is classified once its known hours hold this share of the squared
#: difference between the working-day and day-off profiles.
_TELLING = 0.3


@dataclass(frozen=True)
class HourlyHistory:
    """Hourly means, NaN where unknown, with a calendar that runs on past their end."""

    load: Floats
    signals: Mapping[str, Floats]
    local_hours: Ints
    first_day: int
    kinds: Ints
    working: Bools
    closed: Bools
    lesser: Bools
    #: The load 52 weeks before each of `local_hours`.
    last_year: Floats

    @classmethod
    def of(
        cls, start: int, load: Floats, signals: Mapping[str, Floats], calendar: Calendar
    ) -> "HourlyHistory":
        local_hours = calendar.local(start + HOUR_S * np.arange(len(load) + HORIZON_H)) // HOUR_S
        days = np.arange((local_hours[0] - MEMORY_H) // 24 - 2, local_hours[-1] // 24 + 5)
        kinds, working, closed = calendar.kinds(days), calendar.working(days), calendar.closed(days)
        lesser = lesser_holidays(calendar, days, closed)
        last_year = np.full(len(local_hours), np.nan)
        if len(load) + HORIZON_H > YEAR_H:
            places = np.searchsorted(local_hours, local_hours - YEAR_H)
            last_year = np.where(local_hours[places] == local_hours - YEAR_H, load[places], np.nan)
        first = int(days[0])
        return cls(load, signals, local_hours, first, kinds, working, closed, lesser, last_year)


def _fading(chosen: Bools, *decays: float) -> Floats:
    """[decay, day, earlier day]: weights that decay geometrically over the chosen earlier days."""
    counts = chosen[:, ::-1].cumsum(axis=1)[:, ::-1]
    powers = np.array(decays)[:, None] ** np.arange(DAYS + 1)
    return np.asarray(powers[:, counts] * chosen)


class DayWeights:
    """For each day, the weights of earlier days in its load profiles.

    `like` days are all worked or all off; `same` days also share their weekday.
    """

    def __init__(self, kinds: Ints, working: Bools) -> None:
        self.earlier = _EARLIER
        self.like = _EARLIER & (working == working[:, None])
        self.same = _EARLIER & (kinds == kinds[:, None])
        like, like_quick, self.like_slow = _fading(self.like, 0.7, 0.3, 0.92)
        self.recent, recent_quick = _fading(_EARLIER, 0.75, 0.3)
        # Until a like day has been seen, any day is better than none.
        self.usual = like + 1e-4 * self.recent
        same, unlike = _fading(self.same, 0.7)[0], _fading(_EARLIER & ~self.like, 0.6)[0]
        self.views = np.array([self.usual, same, like_quick, self.like_slow, recent_quick, unlike])


@lru_cache(maxsize=1)
def _day_weights(kinds: tuple[int, ...], working: tuple[bool, ...]) -> DayWeights:
    return DayWeights(np.array(kinds), np.array(working))


class DayWindow:
    """The window around one origin. A table is [..., DAYS, 24]; a cell indexes it flat."""

    def __init__(self, hourly: HourlyHistory, origin: int) -> None:
        self.first = int(hourly.local_hours[origin]) // 24 - TODAY
        self._context = slice(max(0, origin - CONTEXT_H), origin)
        self._past = hourly.local_hours[self._context] - 24 * self.first
        self.ahead = hourly.local_hours[origin : origin + HORIZON_H] - 24 * self.first
        self.day, self.hour = np.divmod(self.ahead, 24)
        #: The cells of the context, the latest first. Cell 0 is never known, and pads them.
        self.behind = np.zeros(CONTEXT_H, dtype=int)
        self.behind[: len(self._past)] = self._past[::-1]
        days = slice(self.first - hourly.first_day, self.first - hourly.first_day + DAYS)
        self.load = self.fold(hourly.load)
        kinds, working = hourly.kinds[days], hourly.working[days]
        self.closed, self.lesser = hourly.closed[days], hourly.lesser[days]
        worked, self.precedents = holidays_worked(self.load, working, self.closed, self.lesser)
        plain = self.closed.argmin()
        self.kinds = np.where(worked, (kinds[plain] + np.arange(DAYS) - plain) % 7, kinds)
        self.working = working | worked
        self.closed = self.closed & ~worked
        self.weights = _day_weights(tuple(self.kinds.tolist()), tuple(self.working.tolist()))

    def fold(self, series: Floats | None) -> Floats:
        return folded(series, self._context, self._past, DAYS)

    def fold_through_horizon(self, series: Floats) -> Floats:
        """For a series that is known ahead."""
        table = self.fold(series)
        flat(table)[self.ahead] = series[self._context.stop :][:HORIZON_H]
        return table

    def targets(self, table: Floats) -> Floats:
        """The values at the hours to forecast."""
        return flat(table)[..., self.ahead]

    def recent(self, table: Floats, hours: int) -> Floats:
        """The values at the last `hours` before the origin, the latest first."""
        return flat(table)[..., self.behind[:hours]]

    def latest(self, table: Floats, chosen: Bools, count: int) -> Floats:
        """[count, target]: the last known values at each target's hour on the chosen days."""
        values = table[::-1].T[self.hour]
        unusable = ~chosen[self.day, ::-1] | np.isnan(values)
        values[unusable] = np.nan
        return np.asarray(values[LEADS, unusable.argsort(axis=1, kind="stable")[:, :count].T])


def folded(series: Floats | None, span: slice, cells: Ints, days: int) -> Floats:
    """[days, 24], with the `span` of a series in these cells."""
    table = np.full(days * 24, np.nan)
    if series is not None:
        table[cells] = series[span]
    return table.reshape(days, 24)


def flat(table: Floats) -> Floats:
    return table.reshape(*table.shape[:-2], DAYS * 24)


def average(weights: Floats, table: Floats) -> Floats:
    """For each day, the weighted mean of the known values at each hour of other days."""
    unknown = np.isnan(table)
    total = weights @ (1.0 - unknown)
    total[total == 0] = np.nan
    return np.asarray(weights @ np.where(unknown, 0.0, table) / total)


def trailing_means(recent: Floats, spans_h: Sequence[int]) -> Floats:
    """Means of the known values among the first `spans_h` along the last axis."""
    unknown = np.isnan(recent)
    within = _within(recent.shape[-1], tuple(spans_h))
    count = (1.0 - unknown) @ within
    count[count == 0] = np.nan
    return np.asarray(np.where(unknown, 0.0, recent) @ within / count)


@lru_cache
def _within(length: int, spans: tuple[int, ...]) -> Floats:
    return np.asarray(np.arange(length)[:, None] < np.array(spans), dtype=float)


def lesser_holidays(calendar: Calendar, days: Ints, closed: Bools) -> Bools:
    lesser = np.zeros(len(days), dtype=bool)
    for place in np.flatnonzero(closed):
        if holiday := calendar.holiday(int(days[place])):
            country, name = holiday
            lesser[place] = any(part in name for part in _LESSER.get(country, ()))
    return lesser


def holidays_worked(
    load: Floats, working: Bools, closed: Bools, lesser: Bools
) -> tuple[Bools, Floats]:
    """Which closed days count as working days, given the load as [days, 24], and the precedents.

    A day with enough readings is classified by its load. A lesser holiday without them follows the
    previous one, or else counts as worked. A precedent is 1 if the last closed day of the same
    class (lesser or not) was worked, -1 if it was taken off, and 0 if none is known.
    """
    worked, precedents = np.zeros(len(load), dtype=bool), np.zeros(len(load))
    last = {True: 0.0, False: 0.0}
    known, values = ~np.isnan(load), filled(load)
    kinds = np.array([working, ~working & ~closed])
    for day in np.flatnonzero(closed):
        standing = bool(lesser[day])
        precedents[day] = last[standing]
        worked[day] = standing and last[standing] >= 0
        if known[day].any():
            weights = kinds * 0.87 ** np.abs(np.arange(len(load)) - day)
            busy, idle = ratio(weights @ values, weights @ known)
            contrast = filled(busy - idle)
            seen = contrast**2 @ known[day]
            if seen > _TELLING * contrast @ contrast:
                worked[day] = filled(load[day] - idle) @ contrast > _WORKED * seen
                last[standing] = 1.0 if worked[day] else -1.0
    return worked, precedents


class LikeDayProfiles:
    def __init__(self, days: DayWindow) -> None:
        self.load = load = days.load
        known = load[~np.isnan(load)]
        self.size_kw = max(float(np.abs(known).mean()), 1e-3)
        views = average(days.weights.views, load)
        views[1] = filled(views[1], views[0])
        self.usual = 0.7 * views[0] + 0.3 * views[1]
        #: Other weightings: same weekday, fast decay, slow decay, any day, and unlike days.
        self.others = views[1:]
        self.reference_kw = filled(days.targets(self.usual), known.mean())
        errors = load - self.usual
        recent = days.recent(errors, 21 * 24)
        recent = np.abs(recent[~np.isnan(recent)])
        # With little history, a fifth of the load stands in for the error.
        self.scale_kw = float((recent.sum() + 0.8 * self.size_kw) / (len(recent) + 4))
        self.anomaly = errors / self.scale_kw
