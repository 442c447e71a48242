"""Local time and days off: the only place where the core uses anything but UTC."""

import copy
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Bools, Ints
from flexedge.timeline.grid import DAY_S, HOUR_S

#: A day's kind is its weekday, rotated so that the country's weekend ends on this number.
REST_DAY = 6
_MAKE_UP_KIND = 2
_BLOCK = 16
_EPOCH = date(1970, 1, 1)


def date_of(day: int) -> date:
    """The date of a local day number, as `Calendar.days` gives it."""
    return _EPOCH + timedelta(days=day)


@lru_cache(maxsize=4096)
def _offset_s(zone: ZoneInfo, time: int) -> int:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=16)
def _offsets_by_day(zone: ZoneInfo, first: int, end: int) -> tuple[Ints, Bools]:
    """The offset at the start of each UTC day, and whether it changes during that day."""
    edges = np.array([_offset_s(zone, day * DAY_S) for day in range(first, end + 1)])
    return edges[:-1], edges[:-1] != edges[1:]


def _block_around(days: Ints) -> tuple[int, int]:
    """A span that holds these days. It stays the same for weeks, so its tables can be cached."""
    return int(days.min()) // _BLOCK * _BLOCK, (int(days.max()) // _BLOCK + 1) * _BLOCK


def _longest_run(closures: Iterable[date]) -> int:
    days = np.array(sorted(day.toordinal() for day in closures))
    runs = np.split(days, np.flatnonzero(np.diff(days) > 4) + 1)
    return max((int(run[-1] - run[0]) + 1 for run in runs if len(run)), default=0)


class Calendar:
    """A site's zone, its country's weekends and public holidays, and its own closures."""

    def __init__(
        self, zone: ZoneInfo, country: str | None = None, closures: Iterable[date] = ()
    ) -> None:
        self.zone = zone
        self._closures = frozenset(closures)
        #: The most days that its closures keep the site shut in a row, with weekends between them.
        self.longest_closure_days = _longest_run(self._closures)
        self._worked: Ints = np.empty(0, int)
        self.knows_holidays = bool(country)
        self._holidays = None
        self._weekend = {5, 6}
        if country:
            import holidays

            nation, _, region = country.partition("-")
            # Names must not follow the machine's locale.
            self._holidays = holidays.country_holidays(nation, region or None, language="en_US")
            self._weekend = set(self._holidays.weekend)
        self._turn = REST_DAY - max(self._weekend)
        self._describe = lru_cache(maxsize=1024)(self._describe_day)
        self._rows = lru_cache(maxsize=16)(self._describe_days)

    def local_s(self, time: float) -> int:
        """Seconds since 1970 as the local wall clock counts them."""
        return int(time) + _offset_s(self.zone, int(time))

    def local(self, times: Ints) -> Ints:
        """`local_s` of many times. The offset is looked up per day; per time at a clock change."""
        if not times.size:
            return times
        days = times // DAY_S
        first, end = _block_around(days)
        offsets, changes = _offsets_by_day(self.zone, first, end)
        local: Ints = times + offsets[days - first]
        if changes.any():
            changing = changes[days - first]
            local[changing] = [self.local_s(time) for time in times[changing].tolist()]
        return local

    def days(self, times: Ints) -> Ints:
        """Local days, numbered from 1970."""
        return self.local(times) // DAY_S

    def hours(self, times: Ints) -> Ints:
        """Local hours of the day, 0 to 23."""
        return self.local(times) % DAY_S // HOUR_S

    def slots(self, times: Ints) -> Ints:
        """The local hour on a day off, and 24 more on a working day."""
        days, hours = np.divmod(self.local(times) // HOUR_S, 24)
        return np.asarray(hours + 24 * self.working(days))

    def kinds(self, days: Ints) -> Ints:
        """The weekday of each local day, with holidays and closures as REST_DAY."""
        return self._table(days)[:, 0]

    def working(self, days: Ints) -> Bools:
        return self._table(days)[:, 1].astype(bool)

    def closed(self, days: Ints) -> Bools:
        """Whether each local day is a holiday or closure that would otherwise be worked."""
        return self._table(days)[:, 2].astype(bool)

    def working_on(self, days: Ints) -> "Calendar":
        """A copy in which these holidays and closures are ordinary working days."""
        other = copy.copy(self)
        other._worked = days
        return other

    def holiday(self, day: int) -> tuple[str, str] | None:
        """The country and name of the public holiday on a local day, unless the site is shut."""
        today = date_of(day)
        if self._holidays is None or today in self._closures or today not in self._holidays:
            return None
        return self._holidays.country, self._holidays[today]

    def period_start(self, time: int, period_s: int) -> int:
        """A label that changes at each multiple of `period_s` after local midnight."""
        local = self.local_s(time)
        start = local - local % DAY_S % period_s
        # Periods of up to an hour are labelled in UTC, so a repeated hour gets new labels.
        return start - (local - time) if period_s <= HOUR_S else start

    def _table(self, days: Ints) -> Ints:
        if not days.size:
            return np.empty((0, 3), int)
        first, end = _block_around(days)
        table = self._rows(first, end)[days - first]
        for day in self._worked.tolist():
            table[days == day] = (day + _EPOCH.weekday() + self._turn) % 7, True, False
        return table

    def _describe_days(self, first: int, end: int) -> Ints:
        return np.array([self._describe(day) for day in range(first, end)], dtype=int)

    def _describe_day(self, day: int) -> tuple[int, bool, bool]:
        today = date_of(day)
        weekday = (today.weekday() + self._turn) % 7
        is_off = today in self._closures or (self._holidays is not None and today in self._holidays)
        if today.weekday() in self._weekend:
            # Some countries make up for a bridging day by working on a day of the weekend.
            if (
                not is_off
                and self._holidays is not None
                and today in self._holidays.weekend_workdays
            ):
                return _MAKE_UP_KIND, True, False
            return weekday, False, False
        if is_off:
            return REST_DAY, False, True
        return weekday, True, False
