"""Weekly test events, which give a new site its first verified responses."""

from datetime import datetime, time, timedelta

import numpy as np

from flexedge.messages.event import Event
from flexedge.timeline.calendar import Calendar, date_of
from flexedge.timeline.grid import DAY_S

_USUAL_TIME = time(14)


def next_test_time(calendar: Calendar, now: float) -> float:
    """Two in the afternoon on the first working day after today."""
    days = calendar.local_s(now) // DAY_S + np.arange(1, 366)
    day = date_of(int(days[np.argmax(calendar.working(days))]))
    return datetime.combine(day, _USUAL_TIME, calendar.zone).timestamp()


def weekly_tests(
    calendar: Calendar, first: float, weeks: int, change_c: float, duration_s: int
) -> list[Event]:
    """At the same local time each week. Later ones on a holiday or closure are left out."""
    events = []
    for week in range(weeks):
        # Sums of aware times follow the wall clock, which is what keeps the hour the same.
        start = datetime.fromtimestamp(first, calendar.zone) + timedelta(weeks=week)
        start_s = int(start.timestamp())
        if week and calendar.closed(calendar.days(np.array([start_s])))[0]:
            continue
        end = datetime.fromtimestamp(start_s + duration_s, calendar.zone)
        name = f"test-{start:%Y%m%d-%H%M}"
        events.append(Event(id=name, start=start, end=end, setpoint_change_c=change_c))
    return events
