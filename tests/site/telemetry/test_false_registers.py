"""Registers that rise in stairs, and those that are none."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.site.telemetry.false_register import false_stretches
from flexedge.site.telemetry.register import register_power
from support.devices import REGISTER, Bench


def sent(levels, every=2):
    bench = Bench(REGISTER)
    for count, level in enumerate(levels):
        bench.send(count * every, level)
        if count % 70 == 40:
            bench.restart()
    return bench


def refreshed(kw, refresh_min, minutes, phase_min=0):
    whole = ((minute + phase_min) // refresh_min for minute in range(0, minutes + 1, 2))
    return [800 + kw * count * refresh_min / 60 for count in whole]


@pytest.mark.parametrize(
    ("kw", "refresh_min", "phase_min"),
    [(24, 60, 0), (24, 60, 50), (900, 60, 0), (24, 20, 6), (0.5, 120, 0), (24, 180, 0)],
)
def test_a_rise_is_spread_over_the_time_since_the_one_before(kw, refresh_min, phase_min):
    bench = sent(refreshed(kw, refresh_min, 1200, phase_min))
    assert bench.steps(1080) == [kw] * 72
    assert bench.flags() == []
    later = [step for step in bench.given if step.start >= bench.time(refresh_min)]
    assert all(step.values["hvac_kw"] == pytest.approx(kw) for step in later)


def test_a_coarse_register_that_stops_reads_zero_and_its_next_start_is_not_smeared():
    running = refreshed(6, 10, 120)
    bench = sent(running + [812] * 59 + [level + 12 for level in running])
    assert bench.steps(360) == [6] * 8 + [0] * 8 + [6] * 8


def test_a_fine_register_keeps_the_edges_of_a_cycling_plant():
    kw = ([0] * 30 + [12] * 15) * 4
    assert sent(np.cumsum([50, *kw]) / 60, every=1).steps(180) == [0, 0, 12] * 4


def test_a_bad_read_on_a_tread_changes_nothing():
    levels = refreshed(24, 60, 240)
    levels[75] = 0
    assert sent(levels).steps(240) == [24] * 16


@pytest.mark.parametrize("refresh_h", [6, 24])
def test_a_register_that_is_refreshed_too_seldom_is_unknown(refresh_h):
    bench = sent(refreshed(24, refresh_h * 60, 60 * 60))
    assert set(bench.steps(60 * 60, first=refresh_h * 60)) == {None}
    assert "too seldom" in bench.suspicion()


def noisy(level, spread):
    rng = random.Random(3)
    return [level + rng.uniform(-spread, spread) for _ in range(240)]


@pytest.mark.parametrize(
    "levels",
    [
        noisy(30, 4),
        noisy(0.5, 0.02),
        [level + 9 * math.sin(n / 40) for n, level in enumerate(noisy(30, 0.5))],
        [700 - 0.4 * n for n in range(240)],
        [700 - 0.03 * n for n in range(240)],
    ],
)
def test_what_does_not_count_up_is_unknown(levels):
    bench = sent(levels)
    assert set(bench.steps(480)) == {None}
    assert "does not count up" in bench.suspicion()


@pytest.mark.parametrize("turn", [2, 3, 20])
@pytest.mark.parametrize(("other", "rise"), [(60, 0.1), (900, 0.5), (70_000, 0.2)])
def test_two_meters_on_one_topic_are_unknown_until_one_leaves(turn, other, rise):
    levels = [other + rise * n if n % turn == 1 else 700 + 0.2 * n for n in range(120)]
    bench = sent(levels)
    assert set(bench.steps(240)) == {None}
    assert "two meters" in bench.suspicion()
    bench.series([700 + 0.2 * n for n in range(120, 241)], first=240, every=2)
    assert bench.steps(480, first=420) == [6] * 4
    assert bench.flags() == []


def test_frequent_reads_of_zero_are_no_second_meter():
    bench = sent([0 if n % 4 == 1 else 700 + 0.2 * n for n in range(121)])
    assert (bench.steps(240), bench.flags()) == ([6] * 16, [])


rises = st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=1, max_size=60)


@given(rises)
def test_spreading_makes_no_energy_and_a_true_register_is_never_false(rises):
    times, kwh = 300.0 * np.arange(len(rises) + 1), np.cumsum([40.0, *rises])
    power = register_power(times, kwh, spread=True)
    assert not (power < 0).any()
    assert np.nansum(power) / 12 <= sum(rises) + 1e-9
    assert false_stretches(times, kwh) == []
