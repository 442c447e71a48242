"""Events in which the zones did not move."""

import numpy as np
import pytest

from flexedge.site.capacity.reliability import Reliability
from support.sites import HOUR, office
from support.thermostats import NOON, Building, Thermostat


def after_an_event(building, during=lambda building: None):
    """The meter shows nothing shed."""
    building.call(start=NOON + HOUR).run(HOUR + 1200, 60)
    during(building)
    building.run(2340, 60)
    for step in office(4):
        if NOON <= step.start < NOON + 4 * HOUR:
            building.agent.site.history.put(step)
    building.run(3 * HOUR, 60)
    response = building.agent.parts()["response"].state()
    return building.last("result"), bool(response["learned"]), response["missed"]


def test_the_result_says_how_many_zones_took_part():
    zones = {name: Thermostat() for name in ("a", "b", "deaf", "servers")}
    zones["deaf"].is_deaf = True
    building = Building(zones, exclude_zones=["servers"])
    result, *learned = after_an_event(building, lambda _: setattr(zones["b"], "cool", 21))
    assert (result.zones.called, result.zones.took_part) == (3, 2)
    assert result.zones.share == pytest.approx((1 + 1 / 3) / 3, abs=0.02)
    assert learned == [True, [False]]


@pytest.mark.parametrize(("dry_run", "missed"), [(False, [True]), (True, [])])
def test_zones_that_did_not_move_teach_nothing_but_count_against_it(dry_run, missed):
    building = Building(dry_run=dry_run)
    building.east.is_deaf = True
    result, *learned = after_an_event(building)
    assert (result.zones.took_part, "zones_not_moved" in result.flags) == (0, True)
    assert learned == [False, missed]
    assert building.last("capacity").offers[0].basis == "physics"


def test_an_event_that_the_agent_slept_through_counts_against_it():
    building = Building().call(start=NOON + HOUR).restart(3 * HOUR)
    result = building.run(30 * HOUR, 600).last("result")
    assert (result.zones.called, result.zones.took_part) == (1, 0)


def test_opting_out_of_a_running_event_counts_against_it():
    result, _, missed = after_an_event(Building(), lambda building: building.send("opt_out", "ON"))
    assert ("opted_out" in result.flags, missed) == (True, [True])


def test_a_miss_lowers_the_minimum_and_fades_with_events_that_go_well():
    reliability, delivered = Reliability([False] * 8 + [True]), np.ones((1, 400))
    assert np.quantile(reliability.apply(delivered), [0.05, 0.5]).tolist() == [0, 1]
    for _ in range(8):
        reliability.learn(missed=False)
    assert np.quantile(reliability.apply(delivered), 0.05) == 1
