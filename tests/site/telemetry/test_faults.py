"""The faults that users meet in the field. Those of registers are in test_registers.py."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from support.devices import METER, STAMPED, Bench

TOTAL = METER | {"signal": "total_kw"}
ROOM = METER | {"signal": "indoor_temp_c"}


@pytest.mark.parametrize("spike", [2**32 - 1, 2**31 - 1, 65535, -9999, -32768, 3.4e38, 9e7])
def test_a_spike_in_power_is_skipped(spike):
    bench = Bench(METER | {"unit": "W"})
    bench.series([20_000] * 7 + [spike] + [20_000] * 7)
    assert bench.steps(15) == [20]
    assert bench.health().skipped == {"out_of_range": 1}


@pytest.mark.parametrize("spike", [85, -127, -9999])
def test_an_air_temperature_that_cannot_be_is_skipped(spike):
    bench = Bench(ROOM)
    bench.series([21, spike, 21], every=5)
    assert bench.steps(15, "indoor_temp_c") == [21]


@pytest.mark.parametrize(
    ("signal", "idle", "running"),
    [("hvac_kw", 0, 900), ("hvac_kw", 0.04, 40), ("hvac_kw", 2, 300), ("plug_kw", 0.002, 2)],
)
def test_a_real_step_in_load_is_kept_from_its_first_reading(signal, idle, running):
    bench = Bench(METER | {"signal": signal})
    bench.series([idle] * 15 + [running] * 15 + [idle] * 15)
    assert bench.steps(45, signal) == [idle, running, idle]


@pytest.mark.parametrize("factor", [1000, 1 / 1000])
def test_a_mixed_up_unit_is_not_learned_and_the_input_is_named(factor):
    bench = Bench(TOTAL)
    bench.series([40] * 15 + [8] * 15 + [8 * factor] * 15 + [30 * factor] * 15)
    bench.restart()
    assert bench.steps(60, "total_kw") == [40, 8, None, None]
    assert "wrong_unit" in bench.flags()
    assert "m reads" in bench.health().inputs[0].problem
    assert "`unit`" in bench.health().inputs[0].problem
    assert not any(sign.isdigit() for sign in bench.health().inputs[0].problem)
    bench.series([9] * 15, first=60)
    assert bench.steps(75, "total_kw", first=60) == [9]
    assert bench.flags() == []


def test_correcting_the_unit_or_stating_the_largest_load_ends_a_refusal():
    for cure, kw in (({"unit": "W"}, 8), ({"max_kw": 9000}, 8000)):
        bench = Bench(TOTAL)
        bench.series([8] * 15 + [8000] * 15)
        bench.restart(TOTAL | cure)
        bench.series([8000] * 15, first=30)
        assert bench.steps(45, "total_kw") == [8, None, kw]


def test_negative_power_from_pv_is_a_true_reading():
    bench = Bench(TOTAL)
    bench.series([6] * 15 + [3, 0.004, 0, -0.004, -3] * 3 + [-25] * 15)
    assert bench.steps(45, "total_kw") == [6, 0, -25]
    assert bench.health().skipped == {}


@pytest.mark.parametrize("bad", ["nan", "NaN", "Infinity", "-inf", "1e999", '"1e999"', "9" * 400])
def test_nan_and_infinity_stop_at_the_door(bad):
    bench = Bench(METER)
    bench.series([5] * 7 + [bad] + [5] * 7)
    assert bench.steps(15) == [5]
    assert bench.health().skipped == {"not_a_number": 1}


def test_a_retained_message_with_no_stamp_is_no_power_but_is_a_set_point():
    bench = Bench(METER, METER | {"unit": "kWh"}, METER | {"signal": "setpoint_c"})
    bench.send(0, 22, retained=True)
    assert bench.said() == ["retained", "retained", 22]


def test_a_retained_message_with_a_stamp_lands_under_its_stamp():
    bench = Bench(STAMPED, step_min=5)
    bench.send(60, {"t": bench.time(0), "v": 7}, retained=True)
    assert bench.steps(70) == [7] + [None] * 13


def test_a_duplicate_changes_nothing():
    bench = Bench(STAMPED)
    for minute, value in ((0, 3), (5, 6), (10, 9)):
        bench.stamped(minute, value)
    assert bench.steps(15) == [6]
    bench.stamped(0, 3, arrival=16)
    bench.stamped(5, 60, arrival=17)
    assert bench.steps(15, now=18) == [6]
    assert len(bench.given) == 1
    assert (bench.health().readings, bench.health().skipped) == (3, {"duplicate": 2})


def test_a_reading_a_week_late_mends_its_step_and_no_other():
    bench, week = Bench(STAMPED), 7 * 1440
    for minute in range(0, week + 30, 5):
        bench.stamped(minute, 10)
    bench.steps(week + 30)
    bench.restart()
    bench.given.clear()
    bench.stamped(17, 35, arrival=week + 31)
    assert bench.steps(45) == [10, 15, 10]
    assert [step.start for step in bench.given] == [bench.time(15)]


def test_a_reading_past_the_limit_of_lateness_is_counted():
    bench = Bench(STAMPED)
    bench.stamped(0, 1, arrival=8 * 1440 + 1)
    assert bench.said() == ["too_old"]


def test_reports_on_change_are_weighted_by_time():
    bench = Bench(METER)
    bench.series([2] * 4, every=10)
    bench.series([32] * 90, first=30, every=1 / 30)
    bench.series([2] * 3, first=33, every=10)
    assert bench.steps(60) == [2, 2, 8, 2]


@pytest.mark.parametrize("signal", ["setpoint_c", "occupancy", "price"])
def test_a_standing_value_stays_in_force_for_hours(signal):
    bench = Bench(METER | {"signal": signal}, step_min=60)
    bench.series([20, 22], every=750)
    assert bench.steps(1440, signal) == [20] * 12 + [21] + [22] * 11


def test_a_sensor_that_repeats_its_stamp_has_gone_silent():
    bench = Bench(STAMPED | ROOM)
    for minute in range(0, 120, 5):
        bench.stamped(min(minute, 30), 21, arrival=minute)
    assert bench.steps(120, "indoor_temp_c") == [21] * 4 + [None] * 4
    assert bench.flags() == ["silent_input"]
    assert bench.health().age_s == {"indoor_temp_c": 90 * 60}


def test_a_flat_value_is_kept_and_flagged_only_when_far_longer_than_usual():
    bench = Bench(ROOM, step_min=60)
    bench.series([20] * 21 + [21] * 70, every=30)
    assert bench.flags() == []
    bench.series([21] * 20, first=91 * 30, every=30)
    assert bench.flags() == ["frozen_sensor"]
    assert bench.steps(55 * 60, "indoor_temp_c", first=54 * 60) == [21]


def test_a_silent_meter_gives_unknown_steps_and_a_flag():
    bench = Bench(METER)
    bench.series([14] * 15)
    assert bench.steps(15, now=18) == [14]
    assert bench.flags() == []
    assert bench.steps(60) == [14, None, None, None]
    assert bench.flags() == ["stale_meter"]
    bench.series([9] * 15, first=60)
    assert bench.steps(75) == [14, None, None, None, 9]
    assert bench.flags() == []


def test_repeated_outages_do_not_pass_for_a_slow_pace():
    bench = Bench(METER)
    for first in range(0, 240, 60):
        bench.series([14] * 15, first=first)
    assert bench.steps(240) == [14, None, None, None] * 4


def test_a_slow_meter_may_miss_a_report():
    bench = Bench(METER)
    for minute in (0, 15, 30, 60, 75):
        bench.send(minute, 5)
    assert bench.steps(180) == [5] * 8 + [None] * 4


@pytest.mark.parametrize(
    ("zone", "midnight", "hours"),
    [("Europe/Berlin", "2026-10-25", 25), ("America/Chicago", "2026-03-08", 23)],
)
def test_local_stamps_run_through_a_change_of_the_clocks(zone, midnight, hours):
    start = datetime.fromisoformat(midnight).replace(tzinfo=ZoneInfo(zone)).timestamp()
    bench = Bench(STAMPED, start=int(start), timezone=zone, step_min=60)
    for minute in range(0, 60 * hours, 10):
        local = datetime.fromtimestamp(bench.time(minute), ZoneInfo(zone))
        bench.send(minute + 0.1, {"t": f"{local:%FT%T}", "v": 10 + minute // 60})
    assert bench.steps(60 * hours) == list(range(10, 10 + hours))


@pytest.mark.parametrize(
    ("stamp", "reason"),
    [
        (41, "clock_not_set"),
        ("1970-01-01T00:00:41", "clock_not_set"),
        ("2000-01-01T00:00:00Z", "clock_not_set"),
        ("2036-02-07T06:28:16Z", "future_stamp"),
    ],
)
def test_a_wrong_device_clock_does_not_move_the_signals_time(stamp, reason):
    bench = Bench(STAMPED)
    for minute in range(30):
        bench.stamped(minute, 4)
        bench.send(minute, {"t": stamp, "v": 50})
    assert bench.steps(30) == [4, 4]
    assert bench.health().skipped == {reason: 30}
    assert bench.health().age_s == {"hvac_kw": 60}


def test_a_gateway_clock_that_is_behind_overwrites_nothing():
    bench = Bench(METER)
    bench.series([4] * 30)
    bench.steps(30)
    bench.series([50] * 10, first=3.5)
    bench.series([50] * 10, first=-bench.start / 60)
    assert bench.steps(30) == [4, 4]
    assert bench.health().skipped == {"clock_behind": 20}


def test_a_gateway_clock_that_jumps_forward_leaves_a_gap():
    bench, years = Bench(METER), 20 * 365 * 1440
    bench.series([4] * 10)
    bench.series([6] * 15, first=years)
    assert bench.steps(years + 15, first=years - 15) == [None, 6]
    assert [step.start for step in bench.given] == [bench.time(0), bench.time(years)]


def test_a_thermometer_that_reports_on_change_may_be_quiet_for_an_hour():
    bench = Bench(ROOM)
    for minute in (0, 1, 4, 5, 12, 15, 75):
        bench.send(minute, 21)
    assert bench.steps(180, "indoor_temp_c") == [21] * 10 + [None] * 2
