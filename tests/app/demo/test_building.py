import numpy as np
import pytest

from flexedge.app.demo.building import Design
from support import simulated
from support.sites import HOUR, MONDAY

HEATED = Design(cooling=False, setpoint_c=21.5, comfort_c=(19.0, 24.0))
TEN, ELEVEN = MONDAY + 10 * HOUR, MONDAY + 11 * HOUR


def change_kw(ticks, start, end):
    return np.array([t.hvac_kw - t.baseline_kw for t in ticks if start <= t.start < end])


def test_a_seed_gives_the_same_days_and_another_seed_others():
    first, again, other = (
        simulated.live(simulated.building_for(Design(), seed), 1)[0] for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("design", [Design(), HEATED])
def test_the_thermostat_holds_its_set_point_while_the_building_is_open(design):
    steps, _ = simulated.live(simulated.building_for(design), 1, HOUR)
    assert steps[10].values["indoor_temp_c"] == pytest.approx(design.setpoint_c, abs=0.2)
    assert steps[10].values["hvac_kw"] > steps[19].values["hvac_kw"]


@pytest.mark.parametrize(("design", "change_c"), [(Design(), 2), (HEATED, -2)])
def test_a_relaxed_set_point_sheds_and_is_partly_paid_back(design, change_c):
    building = simulated.building_for(design)
    building.shift_setpoint(TEN, ELEVEN, change_c)
    _, ticks = simulated.live(building, 1)
    assert not change_kw(ticks, MONDAY, TEN).any()
    shed, rebound = change_kw(ticks, TEN, ELEVEN), change_kw(ticks, ELEVEN, ELEVEN + 3 * HOUR)
    assert 0 < rebound.sum() < -shed.sum()


def test_a_request_is_followed_for_as_long_as_the_true_envelope_says():
    design, building = Design(), simulated.building_for(Design())
    _, quiet = simulated.live(simulated.building_for(design), 1)
    held_s = simulated.true_durations_s(design, quiet, [-45], HOUR)[0, 10]
    building.request(TEN, TEN + 6 * HOUR, -45)
    _, ticks = simulated.live(building, 1)
    assert 0 < held_s < 5 * HOUR
    assert change_kw(ticks, TEN, TEN + held_s) == pytest.approx(-45)
    assert change_kw(ticks, TEN + held_s, TEN + 6 * HOUR)[0] > -45
    assert max(t.air_c for t in ticks if TEN <= t.start < TEN + 6 * HOUR) < 27.01
