import numpy as np
import pytest

from flexedge.signals import Step
from flexedge.site.baseline.context import with_worked_holidays
from flexedge.site.verification.market import high_x_of_y, mean_of_10
from flexedge.timeline.history import Disturbance, History
from support.sites import DAY, HOUR, MONDAY, config

TODAY = MONDAY + 21 * DAY
WINDOW = np.array([TODAY + 14 * HOUR, TODAY + 15 * HOUR])


def history(today_kw):
    """Each past day draws 100 kW plus its number; weekends draw nothing."""
    made = History(config().grid, config().calendar())
    for time in range(MONDAY, TODAY + 14 * HOUR, HOUR):
        day = (time - MONDAY) // DAY
        made.put(Step(time, {"total_kw": today_kw if day == 21 else (100 + day) * (day % 7 < 5)}))
    return made


@pytest.mark.parametrize(
    ("today_kw", "expected"), [(112.5, 112.5), (120, 120), (500, 135), (0, 90)]
)
def test_ten_like_days_are_scaled_to_today_by_at_most_a_fifth(today_kw, expected):
    rule = mean_of_10(history(today_kw), "total_kw", WINDOW)
    assert rule.baseline_kw == pytest.approx([expected, expected])
    assert rule.days == 10


def test_the_highest_four_of_five_drop_the_lowest_day():
    assert high_x_of_y(history(0), "total_kw", WINDOW).baseline_kw == pytest.approx([116.5] * 2)


def test_a_day_with_an_event_at_any_hour_is_no_like_day():
    past = history(0)
    friday = MONDAY + 18 * DAY
    past.set_disturbances([Disturbance(friday + 6 * HOUR, friday + 7 * HOUR, friday + 8 * HOUR)])
    assert high_x_of_y(past, "total_kw", WINDOW).baseline_kw == pytest.approx([115.5] * 2)


def test_with_no_like_day_the_baseline_is_unknown():
    rule = mean_of_10(History(config().grid, config().calendar()), "total_kw", WINDOW)
    assert np.isnan(rule.baseline_kw).all()
    assert rule.days == 0


@pytest.mark.parametrize(("holiday_kw", "like_kw"), [(100, 100), (10, 10)])
def test_a_holiday_is_compared_with_the_days_that_the_forecast_takes_it_for(holiday_kw, like_kw):
    site = config(forecast={"closures": ["2026-06-10", "2026-06-16", "2026-06-22"]})
    past = History(site.grid, site.calendar())
    for time in range(MONDAY, TODAY + 14 * HOUR, HOUR):
        day, is_open = (time - MONDAY) // DAY, 7 <= time % DAY / HOUR < 19
        open_kw = holiday_kw if day in (9, 15, 21) else 100 if day % 7 < 5 else 10
        past.put(Step(time, {"total_kw": open_kw if is_open else 10}))
    past = with_worked_holidays(past)
    assert high_x_of_y(past, "total_kw", WINDOW).baseline_kw == pytest.approx([like_kw] * 2)
