from datetime import UTC, datetime
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexedge.site.events.lessons import Lesson, best_lessons, running_hours
from flexedge.site.events.schedule import next_test_time, varied_tests, weekly_tests
from flexedge.timeline.calendar import Calendar
from support.sites import HOUR, config, history_of, office

HOURS = np.arange(9, 17)


def planned(count, past=(), hours=HOURS):
    return list(islice(best_lessons(past, hours, [1, 2, 3], [HOUR, 2 * HOUR, 4 * HOUR]), count))


def test_eight_tests_try_short_and_long_small_and_large_early_and_late():
    hours, steps_c, durations_s = np.transpose(planned(8))
    assert {1, 3} <= set(steps_c)
    assert {HOUR, 4 * HOUR} <= set(durations_s)
    assert hours.min() == 9
    assert (hours + durations_s / HOUR).max() == 17


def test_what_has_been_tried_often_is_not_tried_again():
    (first,) = planned(1)
    assert first not in planned(4, [first] * 8)


def test_an_event_longer_than_the_plant_runs_is_planned_all_the_same():
    assert next(best_lessons([], np.array([9]), [2], [4 * HOUR])) == Lesson(9, 2, 4 * HOUR)


@pytest.mark.parametrize(("days", "hours"), [(14, range(7, 19)), (0, range(9, 17))])
def test_tests_keep_to_the_hours_in_which_the_plant_runs(days, hours):
    assert running_hours(history_of(office(days), config())).tolist() == list(hours)


@pytest.mark.parametrize("country", ["US", None])
def test_no_test_falls_on_christmas_day_with_or_without_a_country(country):
    calendar = Calendar(ZoneInfo("UTC"), country)
    friday = datetime(2026, 12, 18, 14, tzinfo=UTC).timestamp()
    assert [e.start.day for e in varied_tests(calendar, friday, 3, planned(3), 1)] == [18, 28, 4]
    assert [e.start.day for e in weekly_tests(calendar, friday, 4, 2, HOUR)] == [18, 8]
    eve = datetime(2026, 12, 24, 9, tzinfo=UTC).timestamp()
    assert datetime.fromtimestamp(next_test_time(calendar, eve), UTC).day == 28


def test_a_week_that_is_closed_throughout_has_no_test():
    site = config(forecast={"closures": [["2026-08-10", "2026-08-16"]]})
    monday = datetime(2026, 8, 3, tzinfo=UTC).timestamp()
    events = varied_tests(site.calendar(), monday, 3, planned(3), -1)
    assert [(e.start.day, e.setpoint_change_c < 0) for e in events] == [(3, True), (17, True)]
