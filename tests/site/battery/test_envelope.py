import math

import numpy as np
import pytest

from flexedge.site.battery.envelope import Headroom, rise, round_requests, steps_held


def steady_room(steps, nominal_c=3.0, used_c=0.0, power_kw=100.0):
    rows = (np.full((1, steps), value) for value in (nominal_c, used_c, power_kw))
    return Headroom(*rows, c_per_kw=np.array([0.1]))


def test_with_no_leak_a_request_lasts_the_room_over_its_pace():
    held = steps_held(steady_room(96, 3.01), np.array([10.0, 30.0]), 0.25, 0, 1)
    assert held[0, :, 0].tolist() == [12, 4]


def test_a_depleted_building_holds_less():
    assert steps_held(steady_room(96, 3.01, 2), np.array([10.0]), 0.25, 0, 1)[0, 0, 0] == 4


def test_a_request_ends_where_the_hvac_cannot_follow_or_the_horizon_ends():
    room = steady_room(8)
    room.power_kw[0, 3] = 0.5
    assert steps_held(room, np.array([1.0]), 0.25, 0, 1)[0, 0].tolist() == [3, 2, 1, 0, 4, 3, 2, 1]


def test_a_leak_is_relied_on_only_as_long_as_events_have_shown_it():
    # It levels off near 1.1 degrees, but is taken to gain 1 degree in each tested hour.
    assert steps_held(steady_room(96, 3.01), np.array([10.0]), 0.25, 3, 1)[0, 0, 0] == 12


@pytest.mark.parametrize("leak_per_h", [0, 0.5, 6])
@pytest.mark.parametrize("steps", [1, 2, 31, 32, 48])
def test_the_search_agrees_with_trying_each_start_step_by_step(steps, leak_per_h):
    rng = np.random.default_rng(steps)
    shape, sizes_kw, tested_h = (2, steps), np.array([0.5, 3, 20]), 2.0
    room = Headroom(
        rng.uniform(1, 3, shape),
        rng.uniform(-1, 1.5, shape),
        rng.uniform(0, 200, shape),
        np.array([0.1, 0.03]),
    )

    def holds(case, kw, start, step):
        hours, used_c = step + 1 - start, room.used_c[case, start]
        pace_c = room.c_per_kw[case] * kw
        leaking_c = used_c * math.exp(-leak_per_h * hours) + pace_c * rise(hours, leak_per_h)
        straight_c = used_c + pace_c * rise(tested_h, leak_per_h) * hours / tested_h
        fits = max(leaking_c, straight_c) <= room.nominal_c[case, step]
        return fits and kw <= room.power_kw[case, step]

    held = steps_held(room, sizes_kw, 1.0, leak_per_h, tested_h)
    for case, size, start in np.ndindex(held.shape):
        failures = (s for s in range(start, steps) if not holds(case, sizes_kw[size], start, s))
        assert held[case, size, start] == next(failures, steps) - start


@pytest.mark.parametrize(
    ("most_kw", "expected"),
    [
        (87, [3, 5, 10, 20, 30, 50]),
        (100, [5, 10, 20, 30, 50, 100]),
        (0.35, [0.02, 0.03, 0.05, 0.1, 0.2, 0.3]),
        (0, []),
        (-4, []),
        (math.nan, []),
    ],
)
def test_requests_are_round_figures_within_reach(most_kw, expected):
    assert round_requests(most_kw).tolist() == expected
