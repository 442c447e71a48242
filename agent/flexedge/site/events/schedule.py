"""Weekly test events, which give a new site its first verified responses."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta

import numpy as np

from flexedge.messages.event import Event
from flexedge.site.events.lessons import Lesson
from flexedge.timeline.calendar import Calendar, date_of
from flexedge.timeline.grid import DAY_S

_USUAL_TIME = time(14)
#: As (month, day). A site that names no country most likely rests on these.
_WIDELY_OFF = ((1, 1), (12, 24), (12, 25), (12, 26), (12, 31))


def next_test_time(calendar: Calendar, now: float) -> float:
    """Two in the afternoon on the first working day after today."""
    day = next(_test_days(calendar, calendar.local_s(now) // DAY_S + 1, 366))
    return datetime.combine(day, _USUAL_TIME, calendar.zone).timestamp()


def weekly_tests(
    calendar: Calendar, first: float, weeks: int, change_c: float, duration_s: int
) -> list[Event]:
    """At the same local time each week. Later ones on a holiday or closure are left out."""
    # Sums of aware times follow the wall clock, which is what keeps the hour the same.
    starts = (
        datetime.fromtimestamp(first, calendar.zone) + timedelta(weeks=n) for n in range(weeks)
    )
    return [
        _test(start, change_c, duration_s)
        for week, start in enumerate(starts)
        if not week or not _is_holiday(calendar, calendar.local_s(start.timestamp()) // DAY_S)
    ]


def varied_tests(
    calendar: Calendar, first: float, weeks: int, lessons: Iterable[Lesson], sign: int
) -> list[Event]:
    """One on the first working day of each week from the day of `first`, if that week has any."""
    first_days = calendar.local_s(first) // DAY_S + 7 * np.arange(weeks)
    days = [day for one in first_days.tolist() if (day := next(_test_days(calendar, one, 7), None))]
    return [
        _test(datetime.combine(day, time(int(hour)), calendar.zone), sign * step_c, duration_s)
        for day, (hour, step_c, duration_s) in zip(days, lessons, strict=False)
    ]


def _test_days(calendar: Calendar, first: int, count: int) -> Iterator[date]:
    days = np.arange(first, first + count)
    return (
        date_of(d) for d in days[calendar.working(days)].tolist() if not _is_holiday(calendar, d)
    )


def _is_holiday(calendar: Calendar, day: int) -> bool:
    is_likely = not calendar.knows_holidays and date_of(day).timetuple()[1:3] in _WIDELY_OFF
    return is_likely or bool(calendar.closed(np.array([day]))[0])


def _test(start: datetime, change_c: float, duration_s: int) -> Event:
    end = datetime.fromtimestamp(start.timestamp() + duration_s, start.tzinfo)
    return Event(id=f"test-{start:%Y%m%d-%H%M}", start=start, end=end, setpoint_change_c=change_c)
