import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.site.telemetry.register import register_power
from support.devices import REGISTER, STAMPED, Bench


def counting(first=5000.0, minutes=61):
    """A register that is read each minute under a load of 12 kW."""
    return [first + 0.2 * minute for minute in range(minutes)]


def steps_of(levels, until=60, **settings):
    bench = Bench(REGISTER | settings)
    bench.series(levels)
    return bench.steps(until)


@pytest.mark.parametrize("minute", [1, 14, 15, 16, 29])
def test_counting_goes_on_after_a_reset(minute):
    assert steps_of(counting()[:minute] + counting(0, 61 - minute)) == [12] * 4


@pytest.mark.parametrize("modulus", [65.536, 100_000, 2**32 / 1000])
def test_a_rollover_needs_no_modulus(modulus):
    assert steps_of([level % modulus for level in counting(modulus - 4.1)]) == [12] * 4


@pytest.mark.parametrize("bad", [0, 17.3, 9e6, 2**32 - 1, "nan"])
@pytest.mark.parametrize(("first", "count"), [(0, 1), (1, 1), (15, 1), (14, 3), (27, 7)])
def test_bad_reads_are_bridged(bad, first, count):
    levels = counting()
    levels[first : first + count] = [bad] * count
    assert steps_of(levels) == [12] * 4


def test_a_long_run_of_zeros_is_unknown_until_the_register_returns():
    bench = Bench(REGISTER)
    bench.series(counting()[:16] + [0] * 40)
    assert bench.steps(45) == [12, None, None]
    bench.series(counting()[56:], first=56)
    assert bench.steps(60) == [12] * 4


def test_jitter_is_no_reset_and_the_rise_back_is_no_energy():
    trembling = [100.0, 99.99, 99.995, 99.999, 100.0, 99.99] * 10 + [100.0]
    assert steps_of(trembling) == [0] * 4
    levels = counting()
    levels[15] = levels[14] - 0.001
    assert steps_of(levels) == [12] * 4


def test_a_meter_that_falls_back_to_its_last_saved_count_is_believed():
    assert steps_of(counting()[:20] + counting(5001, 41)) == [12] * 4


def test_a_replacement_meter_with_a_higher_count_adds_no_energy():
    assert steps_of(counting()[:20] + counting(80_000, 41)) == [12] * 4


def test_a_register_that_ticks_in_whole_kwh_keeps_its_energy():
    bench = Bench(REGISTER)
    bench.series([700 + second // 900 for second in range(0, 3601, 10)], every=1 / 6)
    assert bench.steps(60) == [4] * 4


def test_an_hourly_register_fills_its_steps_once_it_is_read():
    bench = Bench(REGISTER)
    bench.series([10, 16, 28], every=60)
    assert bench.steps(120) == [6] * 4 + [12] * 4


def test_the_steps_of_a_silent_register_are_unknown():
    bench = Bench(REGISTER)
    bench.series(counting()[:16])
    bench.series(counting(minutes=91)[75:], first=75)
    assert bench.steps(90) == [12, None, None, None, None, 12]


def test_a_queue_of_unstamped_counts_does_not_land_in_one_step():
    bench, levels = Bench(REGISTER), counting(minutes=91)
    bench.series(levels[:16])
    bench.series(levels[16:76], first=75, every=1e-4)
    bench.series(levels[76:], first=76)
    assert bench.steps(90, first=75) == [pytest.approx(12, rel=0.01)]


def test_an_export_register_is_subtracted():
    bench = Bench(REGISTER, REGISTER | {"topic": "export", "scale": -1})
    for minute in range(31):
        bench.send(minute, 5000 + 0.2 * minute)
        bench.send(minute, 70 + 0.3 * minute, "export")
    assert bench.steps(30) == [-6, -6]


def test_a_register_that_changes_from_kwh_to_wh_is_not_learned():
    bench, levels = Bench(REGISTER), counting(minutes=121)
    bench.series(levels[:31] + [1000 * level for level in levels[31:]])
    assert bench.steps(120) == [12, 12] + [None] * 6
    assert bench.flags() == ["wrong_unit"]


def test_a_backfill_of_counts_mends_the_gap():
    bench, levels = Bench(STAMPED | REGISTER), counting(minutes=91)
    for minute in (*range(16), *range(75, 91)):
        bench.stamped(minute, levels[minute])
    for count, minute in enumerate(reversed(range(16, 75))):
        bench.stamped(minute, levels[minute], arrival=91 + count / 30)
    assert bench.steps(90) == [12] * 6


@given(st.lists(st.floats(0, 1e9) | st.sampled_from([0.0, 5.0, 5.01]), max_size=30))
def test_no_run_of_counts_gives_negative_energy_or_more_than_it_rose(levels):
    power = register_power(3600.0 * np.arange(len(levels)), np.array(levels))
    assert len(power) == max(len(levels) - 1, 0)
    assert not (power < 0).any()
    assert np.nansum(power) <= np.maximum(np.diff(levels), 0).sum() * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("day", [[0, 5, 10], [0, 0, 0, 5, 10]])
def test_a_register_that_starts_each_day_at_zero_is_no_spike(day):
    levels = np.array(day * 3, dtype=float)
    assert np.nansum(register_power(3600.0 * np.arange(len(levels)), levels)) == 30
