"""A device's clock that is off by whole hours, and readings that are only late."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.devices import STAMPED, Bench


def send_local(bench, arrival, minute, value):
    stamp = datetime.fromtimestamp(bench.time(minute), UTC)
    bench.send(arrival, {"t": f"{stamp:%FT%T}", "v": value})


@pytest.mark.parametrize("hours", [-8, -1, 1, 9])
def test_a_local_clock_that_is_off_is_put_right(hours):
    bench = Bench(STAMPED)
    for minute in range(45):
        send_local(bench, minute + 0.1, minute + 60 * hours, 10 + minute // 15)
        if minute in (2, 20):
            bench.restart()
    assert bench.steps(45) == [10, 11, 12]
    assert len(bench.given) == 3
    assert "whole hours" in bench.suspicion()


@pytest.mark.parametrize("hours", [-1, 1])
def test_a_clock_may_go_wrong_and_be_corrected(hours):
    bench = Bench(STAMPED)
    for minute in range(270):
        send_local(bench, minute, minute + 60 * hours * (90 <= minute < 180), 10 + minute // 15)
    assert bench.steps(270) == pytest.approx(list(range(10, 28)), abs=0.4)
    assert bench.flags() == []


def test_the_backlog_of_a_wrong_clock_is_moved_too():
    bench = Bench(STAMPED)
    for minute in range(15):
        send_local(bench, minute, minute - 60, 10)
    for minute in range(15, 150):
        send_local(bench, 150, minute - 60, 10 + minute // 15)
    assert bench.steps(150) == list(range(10, 20))


def test_a_late_stamp_that_names_its_zone_is_kept_and_flagged():
    bench = Bench(STAMPED)
    for minute in range(30):
        bench.stamped(minute, 7, arrival=minute + 60)
    assert bench.steps(30) == [7, 7]
    assert "always late" in bench.suspicion()


@pytest.mark.parametrize(("every", "late"), [(1, 40), (1, 90), (60, 60)])
def test_a_steady_delay_and_an_hourly_report_on_the_hour_before_are_no_wrong_clock(every, late):
    bench = Bench(STAMPED, step_min=60)
    for minute in range(0, 240, every):
        send_local(bench, minute + late, minute, 10 + minute // 60)
    assert bench.steps(240, now=340) == [10, 11, 12, 13]
    assert "suspect_meter" not in bench.flags()


@given(st.integers(0, 200), st.sampled_from([0, 0.01, 0.3, 0.7]), st.booleans())
def test_no_backlog_that_catches_up_is_moved(late, pace, newest_first):
    bench = Bench(STAMPED)
    for count, minute in enumerate(sorted(range(90), reverse=newest_first)):
        send_local(bench, 90 + late + count * pace, minute, 10 + minute // 15)
    assert bench.steps(90, now=400) == list(range(10, 16))
    assert "suspect_meter" not in bench.flags()
