import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.site.telemetry.placeholders import placeholders
from support.devices import METER, Bench

AIR = METER | {"signal": "outdoor_temp_c"}


def steps_of(values, every=5, **settings):
    bench = Bench(AIR | settings)
    for count, value in enumerate(values):
        bench.send(count * every, value)
        if count % 50 == 7:
            bench.restart()
    return bench.steps(round(len(values) * every), "outdoor_temp_c"), bench


@pytest.mark.parametrize("placeholder", [0, -40, -50.1, 55])
@pytest.mark.parametrize("true", [[17, 17, 17], [16.9, 17, 17.1]])
def test_a_leap_to_a_flat_value_is_unknown(placeholder, true):
    steps, bench = steps_of(true * 2 + [placeholder] * 6 + true + [placeholder] * 3 + true)
    assert steps == [17, 17, None, None, 17, None, 17]
    assert "fixed value" in bench.suspicion()


@pytest.mark.parametrize("placeholder", [0, -40])
@pytest.mark.parametrize("true", [[27, 27, 27], [26.9, 27, 27.1]])
def test_a_wrong_first_value_is_taken_back(placeholder, true):
    assert steps_of([placeholder] * 48 + true * 2)[0] == [None] * 16 + [27, 27]


def test_a_placeholder_stays_one_for_days():
    true = [16.9, 17, 17.1]
    assert steps_of(true + [0] * 600 + true)[0] == [17] + [None] * 200 + [17]


def test_zero_is_a_placeholder_in_fahrenheit_too():
    assert steps_of([14] * 3 + [0] * 9 + [14] * 3, unit="degF")[0] == [-10, None, None, None, -10]


def test_a_lone_leap_is_dropped_without_a_flag():
    steps, bench = steps_of([17, 0, 17, 17.1, 17.1, 17.1])
    assert (steps, bench.flags()) == ([17, 17.1], [])


def test_dense_readings_are_not_blended_with_a_placeholder():
    values = ([17] * 50 + [-40] * 10 + [17.001] * 40) * 36
    assert steps_of(values, every=1 / 60)[0] == pytest.approx([17] * 4, abs=0.01)


@pytest.mark.parametrize(
    "values",
    [
        [31, 31.1, 31, 16, 15.5, 15.6, 15, 15, 15],
        [31, 31.1, 24, 17, 17.1, 17.2],
        [12, 12, 12] + [20] * 9,
        [2, 1, 0.5] + [0] * 9,
    ],
)
def test_a_real_fast_change_and_a_real_zero_are_kept(values):
    steps, bench = steps_of(values)
    assert steps == pytest.approx(np.reshape(values, (-1, 3)).mean(axis=1), abs=1e-3)
    assert bench.flags() == []


@given(
    st.lists(st.tuples(st.floats(-0.1, 0.1), st.booleans()), max_size=40),
    st.sampled_from([0.0, -40.0, 59.0]),
)
def test_just_the_placeholders_are_found_in_any_drifting_air(readings, placeholder):
    true = 18 + np.cumsum([0, *(change for change, _ in readings)])
    is_off = np.array([False, *(off for _, off in readings)])
    order = slice(None, None, -1 if len(true) % 2 else 1)
    values = np.where(is_off, placeholder, true)[order]
    found = placeholders(120.0 * np.arange(len(true)), values, 12.0, None)
    assert found.tolist() == is_off[order].tolist()
