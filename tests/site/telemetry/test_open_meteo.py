import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.messages.weather import WEATHER_VARIABLES
from flexedge.site.telemetry.open_meteo import WeatherReplyError, read_reply, step_values
from flexedge.site.telemetry.values import possible_range
from support.open_meteo import reply
from support.sites import DAY, HOUR, MONDAY

GOOD = reply(MONDAY, MONDAY + DAY)
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


def at(body, hour, step_s=HOUR):
    found = step_values(read_reply(body), np.array([MONDAY + int(hour * HOUR)]), step_s)
    return {signal: float(values[0]) for signal, values in found.items()}


def altered(table, **fields):
    document = json.loads(GOOD)
    document[table] |= fields
    return json.dumps(document).encode()


def test_the_sun_is_of_the_hour_before_its_stamp_and_the_rest_at_theirs():
    assert at(GOOD, 10) == {
        "outdoor_temp_c": 10.5,
        "humidity_pct": 50,
        "dew_point_c": -2.5,
        "solar_wm2": 110,
        "wind_ms": 5,
    }
    quarter = at(GOOD, 10, 900)
    assert (quarter["outdoor_temp_c"], quarter["solar_wm2"]) == (10.125, 106.25)


def test_wind_is_in_km_h_unless_the_reply_names_another_unit():
    bare = json.dumps({"hourly": json.loads(GOOD)["hourly"]}).encode()
    assert at(bare, 10)["wind_ms"] == 5
    other = at(altered("hourly_units", wind_speed_10m="m/s", temperature_2m="°F"), 10)
    assert (other["wind_ms"], other["outdoor_temp_c"]) == (18, -11.944)


@pytest.mark.parametrize("hole", [None, 999, "3", True, float("nan"), 10**400])
def test_a_short_gap_is_bridged_and_a_long_one_is_unknown(hole):
    hours = [hole if hour in (3, 10, 11, 12, 23) else hour for hour in range(24)]
    body = altered("hourly", temperature_2m=hours)
    found = [at(body, hour)["outdoor_temp_c"] for hour in (-1, 3, 9, 11, 13, 22)]
    np.testing.assert_array_equal(found, [np.nan, 3.5, np.nan, np.nan, 13.5, np.nan])


def test_a_variable_of_nulls_is_left_out_whatever_its_unit():
    document = json.loads(altered("hourly", dew_point_2m=[None] * 24))
    document["hourly_units"]["dew_point_2m"] = "undefined"
    assert len(read_reply(json.dumps(document).encode())) == 4


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"<html>Sign in to the guest network</html>", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'{"error": true}', "no hourly weather"),
        (altered("hourly", time=["2026-06-01T00:00"] * 24), "not Unix times"),
        (altered("hourly", time=[MONDAY] * 24), "rising order"),
        (altered("hourly", wind_speed_10m=[1]), "one value for each time"),
        (altered("hourly_units", wind_speed_10m="°C"), "wind_speed_10m is in a unit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_is_refused_with_its_cause(body, cause):
    with pytest.raises(WeatherReplyError, match=cause):
        read_reply(body)


def assert_sound_or_refused(body):
    try:
        series = read_reply(body)
    except WeatherReplyError as error:
        assert str(error).startswith("its ")
        return
    for signal, values in step_values(series, MONDAY + 900 * np.arange(-9, 110), 900).items():
        lowest, highest = possible_range(signal)
        assert (np.diff(series[signal][0]) > 0).all()
        assert not ((values < lowest) | (values > highest)).any()


@given(st.sampled_from(["time", *WEATHER_VARIABLES]), st.integers(0, 23), ANY_JSON)
def test_any_value_in_any_place_gives_sound_weather_or_a_refusal(name, place, value):
    column = json.loads(GOOD)["hourly"][name]
    column[place] = value
    assert_sound_or_refused(altered("hourly", **{name: column}))
    assert_sound_or_refused(altered("hourly", **{name: value}))
    assert_sound_or_refused(altered("hourly_units", **{name: value}))
    for table in ("hourly", "hourly_units"):
        assert_sound_or_refused(json.dumps(json.loads(GOOD) | {table: value}).encode())


@given(st.integers(0, len(GOOD)), st.integers(0, 20), st.binary(max_size=6))
def test_damaged_bytes_give_sound_weather_or_a_refusal(place, length, junk):
    assert_sound_or_refused(GOOD[:place] + junk + GOOD[place + length :])


@given(st.lists(st.floats(0, 1400), min_size=24, max_size=24))
def test_an_hourly_step_gets_exactly_the_sun_stamped_at_its_end(sun):
    series = read_reply(altered("hourly", shortwave_radiation=sun))
    found = step_values(series, MONDAY + HOUR * np.arange(-1, 23), HOUR)["solar_wm2"]
    assert found == pytest.approx(sun, abs=1e-3)
