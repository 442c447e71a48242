"""The same hours on each of the last 56 days, for a model that chooses which days to go by."""

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.site.baseline.days import (
    ANALOG_DAYS,
    DAYS,
    HORIZON_H,
    MEMORY_H,
    TODAY,
    DayWindow,
    HourlyHistory,
    LikeDayProfiles,
    average,
    flat,
    folded,
    trailing_means,
)

#: The first channels of an outcome; its day's mean distance and offset from the profile follow.
LOAD, WARMER, LIKENESS = range(3)
OUTCOME_CHANNELS = 5
RUN_UP_COLUMNS = 16
_LAST_YEAR_COLUMNS = 15
#: The days that the long table has before those of a `DayWindow`.
_OLDER = MEMORY_H // 24 + 1 - TODAY
_BACK = np.arange(1, ANALOG_DAYS + 1)
_AGES = np.array([np.log(_BACK) - 3, 3 * np.exp(-_BACK / 3), _BACK / 20 - 1.5, _BACK % 7 == 0])


class Analogs:
    """An analog is the forecast's own hours, moved back by a whole number of days."""

    def __init__(
        self, hourly: HourlyHistory, origin: int, days: DayWindow, profiles: LikeDayProfiles
    ) -> None:
        self._days, self._profiles = days, profiles
        first = days.first - _OLDER
        span = slice(max(0, origin - MEMORY_H), origin)
        layout = span, hourly.local_hours[span] - 24 * first, _OLDER + DAYS
        self._load = folded(hourly.load, *layout) / profiles.scale_kw
        self._outdoor = folded(hourly.signals.get("outdoor_temp_c"), *layout)
        older = slice(first - hourly.first_day, days.first - hourly.first_day)
        self._kinds = np.append(hourly.kinds[older], days.kinds)
        self._working = np.append(hourly.working[older] | hourly.lesser[older], days.working)
        self._closed = np.append(hourly.closed[older] & ~hourly.lesser[older], days.closed)

    def outcomes(self, outdoor_c: Floats) -> Floats:
        """[target, channel, analog]: the load at each target's hour, and how alike that day was."""
        days, profiles = self._days, self._profiles
        cells = (days.ahead + 24 * _OLDER)[:, None] - 24 * _BACK
        load = self._load.ravel()[cells] - profiles.reference_kw[:, None] / profiles.scale_kw
        coming = np.arange(TODAY, DAYS)[:, None] + _OLDER
        then = coming - _BACK
        apart = self._load[then] - profiles.usual[TODAY:, None] / profiles.scale_kw
        likeness = (self._working[then] == self._working[coming]) * 1.0
        likeness += self._kinds[then] == self._kinds[coming]
        likeness += self._closed[then] & self._closed[coming]
        by_day = np.stack([1 + likeness, *known_mean(np.array([apart, np.abs(apart)]), 3) / 3], 1)
        outcomes = np.empty((HORIZON_H, OUTCOME_CHANNELS, ANALOG_DAYS))
        outcomes[:, LOAD] = load / 3
        outcomes[:, WARMER] = (self._outdoor.ravel()[cells] - outdoor_c[:, None]) / 6
        outcomes[:, LIKENESS:] = by_day[days.day - TODAY]
        outcomes[:, LIKENESS] *= ~np.isnan(load)
        return outcomes

    def run_ups(self) -> Floats:
        """[analog, column]: how the day before each analog differed from the last 24 hours."""
        last = self._days.ahead[0] + 24 * _OLDER - 1
        cells = last - 24 * np.arange(ANALOG_DAYS + 1)[:, None] - np.arange(24)
        load, outdoor = self._load.ravel()[cells], self._outdoor.ravel()[cells]
        apart = load[1:] - load[0]
        series = np.array([apart, np.abs(apart), (outdoor[1:] - outdoor[0]) / 2])
        above, off, warmer = trailing_means(series, (1, 3, 8, 24)).transpose(0, 2, 1) / 3
        working = self._working[cells[:, [0, 18]] // 24]
        alike = (working[1:] == working[0]).T
        known = 1 - np.isnan(apart).mean(axis=1)
        return np.concatenate([above, off[1:], warmer[[0, 3]], alike, [known], _AGES]).T


def last_year_columns(days: DayWindow, profiles: LikeDayProfiles, table: Floats) -> Floats:
    """[target, column]: how the load of 52 weeks ago, in `table`, left its own profile."""
    known = ~np.isnan(days.targets(table))
    if not known.any():
        return np.zeros((HORIZON_H, _LAST_YEAR_COLUMNS))
    anomaly = (table - average(days.weights.usual, table)) / profiles.scale_kw
    by_day = known_mean(anomaly, axis=1)
    ours, theirs = filled(known_mean(profiles.anomaly, axis=1))[7:], filled(by_day)[7:]
    theirs = theirs * (ours != 0)
    agreement = ours @ theirs / np.sqrt((ours @ ours + 1) * (theirs @ theirs + 1))
    apart = days.recent(table - profiles.load, 168) / profiles.scale_kw
    shared = [
        *trailing_means(days.recent(anomaly, 72), (3, 24, 72)),
        *trailing_means(apart, (24, 168)),
        known_mean(np.abs(apart)),
        6 * agreement,
    ]
    columns = [
        days.targets(anomaly),
        flat(anomaly)[days.ahead - 24],
        (days.targets(table) - profiles.reference_kw) / profiles.scale_kw,
        *by_day.take(np.add.outer((-7, -1, 0, 1), days.day), mode="clip"),
        *np.array(shared)[:, None].repeat(HORIZON_H, axis=1),
    ]
    return np.asarray((np.array([*columns, 3 * known]) * known).T / 3)
