from datetime import datetime

import numpy as np
from numpy.testing import assert_array_equal

from flexedge.signals import Step
from flexedge.timeline.history import SPAN_S, Disturbance
from support.sites import DAY, HOUR, MONDAY, config, history_of

NAN = np.nan


def counting(hours):
    steps = [Step(MONDAY + h * HOUR, {"hvac_kw": h, "outdoor_temp_c": h}) for h in range(hours)]
    return history_of(steps, config())


def test_a_mended_step_changes_only_the_signals_that_it_names():
    history = counting(2)
    history.put(Step(MONDAY, {"hvac_kw": NAN, "occupancy": 3}))
    first = [
        history.at(s, np.array([MONDAY]))[0] for s in ("hvac_kw", "outdoor_temp_c", "occupancy")
    ]
    assert_array_equal(first, [NAN, 0, 3])


def test_old_steps_never_come_round_again_as_new_ones():
    history = counting(5)
    history.put(Step(MONDAY + SPAN_S + 3 * HOUR, {"hvac_kw": 9}))
    history.put(Step(MONDAY + HOUR, {"hvac_kw": 7}))
    assert_array_equal(history.series("hvac_kw", MONDAY + SPAN_S, history.end), [NAN, NAN, NAN, 9])
    assert_array_equal(history.series("hvac_kw", MONDAY + 3 * HOUR, MONDAY + 5 * HOUR), [NAN, 4])


def test_a_view_knows_nothing_of_what_came_after_it():
    view = counting(4).until(MONDAY + 2 * HOUR)
    assert_array_equal(view.series("hvac_kw", MONDAY, MONDAY + 4 * HOUR), [0, 1, NAN, NAN])


def test_an_event_hides_the_load_but_not_the_weather_whenever_its_steps_come():
    history = counting(2)
    history.set_disturbances([Disturbance(MONDAY + 5400, MONDAY + 2 * HOUR, MONDAY + 3 * HOUR)])
    for hour in (2, 3):
        history.put(Step(MONDAY + hour * HOUR, {"hvac_kw": hour, "outdoor_temp_c": hour}))
    assert_array_equal(history.normal("hvac_kw", MONDAY, history.end), [0, NAN, NAN, 3])
    assert_array_equal(history.normal("outdoor_temp_c", MONDAY, history.end), [0, 1, 2, 3])


def test_like_days_skip_the_weekend_and_keep_the_local_hour_across_a_clock_change():
    site = config(site={"timezone": "Europe/Berlin"})
    monday = int(datetime(2026, 3, 30, 9, tzinfo=site.zone).timestamp())
    like = history_of([], site).like_times(np.array([monday]), 2)
    assert like.ravel().tolist() == [monday - 3 * DAY + HOUR, monday - 4 * DAY + HOUR]
