"""Single stories in the simulated region. Most were found by the random ones."""

import json

import pytest

from flexedge.timeline.stamps import iso
from support import promises
from support.region import BEGIN, SITES, Region
from support.sites import DAY, HOUR

START = BEGIN + 2 * HOUR
EVENT = {"id": "e", "start": iso(START), "end": iso(START + HOUR), "setpoint_change_c": 2}


@pytest.fixture
def region():
    made = promises.watch(Region())
    yield made
    made.close()


def run_until(region, time):
    region.run(time - region.now)


def offsets(region):
    return [region.control(site)["offset_c"] for site in SITES]


def results(region, name="region"):
    packets = (p for p in region.brokers[name].log if p.topic.endswith(f"/{name}/result"))
    return [json.loads(packet.body) for packet in packets]


def test_a_buyers_event_moves_every_building_and_comes_back_as_one_result(region):
    region.ask(**EVENT)
    run_until(region, START + 600)
    assert offsets(region) == [2, 2, 2]
    assert [zone.cool for zone in region.zones["a"].values()] == [25, 25, 23]
    assert region.last("region", "status")["events"][0]["held_share"] == 1
    promises.finish(region)
    (total,) = results(region)
    parts = [results(region, site)[0]["delivered_kw"] for site in SITES]
    assert min(parts) > 5
    assert (total["delivered_kw"], total["flags"]) == (pytest.approx(sum(parts), abs=0.01), [])


def test_a_dispatch_that_was_killed_once_it_had_written_is_carried_out(region):
    assert region.dispatch("e", START, HOUR, 2)
    run_until(region, START + 600)
    assert any(offsets(region))
    promises.finish(region)
    assert region.ledger("region").events["e"].summary.settlement.status == "met"


def test_a_leap_of_the_clock_that_is_undone_loses_no_booking_and_no_cancellation(region):
    region.ask(**EVENT)
    region.run(600)
    region.machines["c"].clock.offset_s = 30 * DAY
    region.run(600)
    region.machines["c"].clock.offset_s = 0
    region.ask(id="e", cancelled=True)
    region.ask(
        "c", **EVENT | {"id": "own", "start": iso(START + HOUR), "end": iso(START + 2 * HOUR)}
    )
    run_until(region, START + 600)
    assert offsets(region) == [0, 0, 0]
    assert [event.id for event in region.bookings("c").coming(region.now)] == ["own"]


@pytest.mark.parametrize("back_after_s", [HOUR - 240, HOUR + 600])
def test_results_that_come_during_a_leap_or_its_undoing_are_kept(region, back_after_s):
    region.ask(**EVENT)
    run_until(region, START + 600)
    region.machines["feeder"].clock.offset_s = 30 * DAY
    run_until(region, START + back_after_s)
    promises.finish(region)
    assert [result["flags"] for result in results(region)] == [[]]


def test_a_building_that_opts_out_is_reported_short_through_both_tiers_at_once(region):
    region.ask(**EVENT)
    run_until(region, START + 600)
    region.opt_out("a", "ON")
    region.run(240)
    assert region.ledger("feeder").events["e"].members["a"].reason == "the building has opted out"
    assert "e" in region.last("region", "status")["short_events"]
    assert (offsets(region), region.zones["a"]["quick"].cool) == ([0, 2, 2], 23)
    promises.finish(region)
