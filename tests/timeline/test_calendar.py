from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexedge.timeline.calendar import REST_DAY, Calendar
from flexedge.timeline.grid import Grid
from support.sites import DAY, HOUR

BERLIN = ZoneInfo("Europe/Berlin")


def midnight(*day, zone=BERLIN):
    return int(datetime(*day, tzinfo=zone).timestamp())


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
def test_a_day_with_a_clock_change_is_one_daily_period_of_23_or_25_hourly_ones(day, hours):
    calendar = Calendar(BERLIN)
    times = midnight(*day) + HOUR * np.arange(-2, 28)
    today = times[calendar.days(times) == calendar.days(times)[2]].tolist()
    assert len(today) == hours
    assert len({calendar.period_start(time, DAY) for time in today}) == 1
    assert len({calendar.period_start(time, HOUR) for time in today}) == hours


@pytest.mark.parametrize("name", ["Asia/Kolkata", "Asia/Kathmandu", "America/St_Johns", "UTC"])
def test_hourly_steps_start_on_the_local_hour(name):
    zone = ZoneInfo(name)
    start = midnight(2026, 7, 1, zone=zone)
    assert Grid.local(60, zone).floor(start + 3599) == Grid.local(60, zone).ceil(start - 1) == start


def test_holidays_and_closures_count_as_the_rest_day():
    calendar = Calendar(BERLIN, "DE-BY", [date(2026, 1, 8)])
    week = calendar.days(midnight(2026, 1, 5) + DAY * np.arange(7))
    assert calendar.kinds(week).tolist() == [0, REST_DAY, 2, REST_DAY, 4, 5, REST_DAY]
    assert calendar.working(week).tolist() == [True, False, True, False, True, False, False]


def test_the_weekend_is_the_countrys_own():
    calendar = Calendar(ZoneInfo("UTC"), "SA")
    monday_to_sunday = (date(2026, 1, 5) - date(1970, 1, 1)).days + np.arange(7)
    assert calendar.working(monday_to_sunday).tolist() == [True] * 4 + [False, False, True]


def test_an_official_make_up_day_is_a_working_day():
    calendar = Calendar(ZoneInfo("Asia/Shanghai"), "CN")
    days = np.array([(date(2025, 9, day) - date(1970, 1, 1)).days for day in (27, 28)])
    assert calendar.working(days).tolist() == [False, True]
