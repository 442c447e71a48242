import numpy as np
import pytest

from flexedge.site.profile.profiler import ShownByEvents, make_profile
from flexedge.site.profile.sensitivity import sensitivity
from flexedge.timeline.history import Disturbance
from support.profiles import context, history_of
from support.sites import DAY, HOUR, MONDAY, config

END = MONDAY + 28 * DAY
WEATHER, MARKET, NOISE = np.random.default_rng(0).normal(size=(3, 30 * 24))


def hour(times):
    return (times - MONDAY) // HOUR


def daytime(times):
    return np.abs(hour(times) % 24 - 13.5) < 6


def outdoor_c(times):
    return 20 + 6 * daytime(times) + 3 * WEATHER[hour(times) // 24]


def price(times):
    """Dear in the heat, as a market is."""
    return 100 + 4 * (outdoor_c(times) - 23) + 20 * MARKET[hour(times)]


def load(per_c=0.0, per_price=0.0):
    def kw(times):
        schedule = 70 + 60 * daytime(times) + NOISE[hour(times)]
        return schedule + per_c * (outdoor_c(times) - 23) + per_price * (price(times) - 100)

    return kw


def measured(signals, start=MONDAY, step_min=60, events=()):
    history = history_of(config(site={"step_min": step_min}), signals, start, END)
    history.set_disturbances(Disturbance(*one) for one in events)
    return sensitivity(history, "total_kw", END)


@pytest.mark.parametrize("step_min", [5, 60])
@pytest.mark.parametrize("per_c", [-2, 0, 4])
def test_temperature_sensitivity_is_the_slope_and_not_the_schedule(per_c, step_min):
    found = measured({"total_kw": load(per_c), "outdoor_temp_c": outdoor_c}, step_min=step_min)
    assert found.temperature == pytest.approx(per_c, abs=0.15)
    assert found.price is None


@pytest.mark.parametrize("elasticity", [0, 0.2])
def test_price_sensitivity_is_told_from_the_heat_that_raises_both(elasticity):
    signals = {"total_kw": load(3, -elasticity), "outdoor_temp_c": outdoor_c, "price": price}
    assert measured(signals).price == pytest.approx(elasticity, abs=0.015)


@pytest.mark.parametrize("tariff", [0, 30, lambda times: 20 + 15 * daytime(times)])
def test_a_tariff_that_is_the_same_every_day_shows_nothing(tariff):
    assert measured({"total_kw": load(), "price": tariff}).price is None


def test_it_takes_a_week_of_data_and_a_thermometer_that_moves():
    signals = {"total_kw": load(4), "outdoor_temp_c": outdoor_c}
    assert measured(signals, start=END - 6 * DAY).temperature is None
    assert measured(signals | {"outdoor_temp_c": 21.5}).temperature is None
    assert measured(signals | {"total_kw": 0}).temperature is None


def test_events_are_left_out():
    events = [
        (t, t + 4 * HOUR, t + 4 * HOUR) for t in MONDAY + DAY * np.flatnonzero(WEATHER[:28] > 0)
    ]

    def shed(times):
        return load(4)(times) - 60 * ((WEATHER[hour(times) // 24] > 0) & (hour(times) % 24 < 4))

    signals = {"total_kw": shed, "outdoor_temp_c": outdoor_c}
    assert measured(signals).temperature < 3.3
    assert measured(signals, events=events).temperature == pytest.approx(4, rel=0.05)


def test_a_closure_that_the_calendar_does_not_know_is_left_out():
    def closed_when_hottest(times):
        return np.where(hour(times) // 24 == WEATHER[:28].argmax(), 10, load(4)(times))

    found = measured({"total_kw": closed_when_hottest, "outdoor_temp_c": outdoor_c})
    assert found.temperature == pytest.approx(4, rel=0.05)


def test_a_heated_building_is_as_sensitive_as_a_cooled_one():
    signals = {"total_kw": load(-4, -0.1), "outdoor_temp_c": outdoor_c, "price": price}
    made = make_profile(context(config(), signals, MONDAY, END), None, ShownByEvents())
    assert made.temperature_sensitivity.score < 0
    assert (made.temperature_sensitivity.tag, made.price_sensitivity.tag) == ("high", "middle")
