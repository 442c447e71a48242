import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.fleet.aggregator import MEMBER_TOPICS, Aggregator
from flexedge.timeline.stamps import iso
from support.fleets import (
    Fleet,
    baseline,
    capacity,
    fleet_config,
    incoming,
    offer,
    profile,
    ranks,
    result,
    status,
)
from support.odd import leaves, with_odd
from support.sites import DAY, HOUR, MONDAY


def tier(name, *sites, below=()):
    """The `capacity` of an aggregator over some 100 kW sites and other aggregators' messages."""
    fleet = Fleet(fleet={"id": name}).hear("capacity", *map(capacity, sites), *below)
    return fleet.advance()["capacity"]


def test_a_site_that_goes_offline_leaves_the_total_at_once_and_is_listed():
    fleet = Fleet().hear("capacity", capacity("a"), capacity("b")).hear("status", status("b"))
    assert fleet.total()["median_kw"][0] == 200
    # A last will carries the time at which its site connected.
    fleet.hear("status", status("b", MONDAY - DAY, online=False))
    assert fleet.total()["median_kw"][0] == 100
    assert fleet.last["status"]["absent"] == {"b": "offline"}
    assert fleet.hear("status", status("b")).total()["median_kw"][0] == 200


def test_an_offer_that_expires_within_a_period_leaves_the_total():
    fleet = Fleet(publish={"every_min": 1440})
    fleet.hear("capacity", capacity("a", period_s=DAY), capacity("b")).advance()
    assert "capacity" not in fleet.advance(MONDAY + HOUR)
    assert fleet.advance(MONDAY + 2 * HOUR)["capacity"]["members"] == ["a"]
    assert fleet.last["status"]["absent"] == {"b": "expired"}


def test_renewed_offers_wait_for_the_fleets_own_period():
    fleet, totals = Fleet(publish={"every_min": 360}), 0
    for fleet.now in range(MONDAY, MONDAY + DAY, HOUR):
        totals += "capacity" in fleet.hear("capacity", capacity("a", fleet.now)).advance()
    assert totals == 4


def test_a_withdrawn_offer_is_listed_and_a_long_silent_site_is_forgotten():
    fleet = Fleet().hear("capacity", capacity("a")).hear("capacity", b"", site="a")
    assert fleet.advance()["status"]["absent"] == {"a": "no_offer"}
    assert fleet.last["capacity"]["offers"] == []
    assert "no_members" in fleet.last["capacity"]["flags"]
    assert fleet.advance(MONDAY + 31 * DAY)["status"]["absent"] == {}


def test_a_repeated_or_older_message_changes_nothing():
    fleet = Fleet().hear("capacity", capacity("a"), capacity("a"))
    fleet.hear("capacity", capacity("a", MONDAY - HOUR, [offer(7)]))
    assert fleet.total()["median_kw"][0] == 100


def bad_offer(**changes):
    return capacity("a", offers=[offer() | changes])


BAD = {
    "not JSON": b"\xff{",
    "not an object": b"[1]",
    "nested without end": b"[" * 100_000,
    "another site's": capacity("b"),
    "a later schema": capacity("a", schema=2),
    "NaN": bad_offer(median_kw=[float("nan")] * 24),
    "infinite": json.dumps(capacity("a")).replace("100.0", "1e999").encode(),
    "huge": capacity("a", offers=[offer(1e300)]),
    "a power station": capacity("a", offers=[offer(1e6)]),
    "many times its load": capacity("a", offers=[offer(9000)]),
    "bounds swapped": bad_offer(min_kw=offer()["max_kw"], max_kw=offer()["min_kw"]),
    "levels that do not nest": bad_offer(
        min_kw={"0.5": [80] * 24, "0.9": [90] * 24}, max_kw={"0.5": [110] * 24, "0.9": [120] * 24}
    ),
    "no levels": bad_offer(min_kw={}, max_kw={}),
    "a level in per cent": bad_offer(min_kw={"90": [80] * 24}, max_kw={"90": [120] * 24}),
    "a level that is no number": bad_offer(min_kw={"nan": [80] * 24}, max_kw={"nan": [120] * 24}),
    "ragged": bad_offer(median_kw=[100] * 3),
    "the same offer twice": capacity("a", offers=[offer(), offer()]),
    "a 50 degree step": bad_offer(step_c=50),
    "from the future": capacity("a", MONDAY + DAY),
    "valid for years": capacity("a", expires="2036-01-01T00:00:00Z"),
    "a start of its own": capacity("a", start=iso(MONDAY - 5 * HOUR)),
    "steps of a second": capacity("a", step_s=1),
    "a member that is no id": capacity("a", members=["x/#"]),
    "a tier that is no id": capacity("a", members=["x"], via=["y" * 65]),
    "ids without end": capacity("a", members=[f"x{n}" for n in range(200_001)]),
    "too many bytes": capacity("a", more="x" * 9_000_000),
    "too many values": capacity("a", more=[0] * 700_000),
    "too many faults": capacity("a", offers=[{}] * 1000),
    "a building twice": capacity("a", members=["x", "y"], nested={"x": ["z"], "y": ["z"]}),
}


@pytest.mark.parametrize("payload", BAD.values(), ids=BAD)
def test_a_bad_message_is_set_aside_and_cannot_move_the_total(payload):
    fleet = Fleet().hear("baseline", baseline("a")).hear("capacity", capacity("a"))
    fleet.hear("capacity", payload, site="a")
    assert fleet.total() == Fleet().hear("capacity", capacity("a")).total()
    assert list(fleet.last["status"]["set_aside"]) == ["a/capacity"]
    assert sum(fleet.last["status"]["skipped"].values()) == 1


def test_watts_sent_as_kilowatts_are_set_aside_until_they_have_lasted_a_week():
    fleet = Fleet().hear("capacity", capacity("a", offers=[offer(8, 1)]))
    for day, members in ((1, []), (6, []), (8, ["a"])):
        fleet.now = MONDAY + day * DAY
        fleet.hear("capacity", capacity("a", fleet.now, [offer(8000, 1000)]))
        assert fleet.advance()["capacity"]["members"] == members


def test_a_large_building_with_little_to_offer_is_believed_in_any_order():
    fleet = Fleet().hear("capacity", capacity("a", offers=[offer(1, 0.1)]))
    assert fleet.hear("baseline", baseline("a", kw=5000)).advance()["baseline"]["members"] == ["a"]


GOOD = {
    "status": status("a"),
    "baseline": baseline("a", steps=2, ranks=ranks(MONDAY - HOUR, [500])),
    "capacity": capacity("a", offers=[offer(steps=2)]),
    "profile": profile("a", clcrp=["low"], load_score=[0.5]),
    "result": result("a", MONDAY - 3 * HOUR, 90),
}


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(MEMBER_TOPICS), st.data())
def test_no_odd_value_anywhere_in_a_message_stops_the_aggregator(kind, data):
    fleet = Fleet().hear("baseline", baseline("a", MONDAY - HOUR)).hear("capacity", capacity("b"))
    for payload in with_odd(GOOD[kind], data.draw(st.sampled_from(list(leaves(GOOD[kind]))))):
        fleet.hear(kind, payload, site="a").advance()
    assert "b" in fleet.advance(MONDAY + HOUR)["capacity"]["members"]
    assert fleet.advance(MONDAY + 4 * HOUR)["status"]["online"]


def test_an_aggregator_never_counts_itself():
    fleet = Fleet().hear("capacity", capacity("a"))
    own = fleet.advance()["capacity"]
    fleet.hear("capacity", own, tier("market", "z", below=[tier("region", below=[own])]))
    assert fleet.total()["median_kw"][0] == 100
    assert fleet.advance(MONDAY + HOUR)["status"]["absent"] == {"market": "loop"}


@pytest.mark.parametrize(
    ("heard", "members", "sites"),
    [
        ([tier("f", "a", "b"), capacity("a"), capacity("c")], ["a", "c"], 2),
        ([tier("f", "a", "b"), capacity("a"), capacity("b")], ["a", "b"], 2),
        ([tier("f", "a", "b"), tier("g", "b", "c", "d"), capacity("a")], ["a", "g"], 4),
        ([tier("r", "c", below=[tier("f", "a", "b")]), tier("f", "a", "b")], ["f"], 2),
        ([tier("r", "c", below=[tier("f", "a", "b")]), capacity("d")], ["d", "r"], 4),
        ([tier("r", below=[tier("f", "a", "b")]), tier("f", "a", "b")], ["f"], 2),
        ([tier("f", "a"), tier("empty")], ["f"], 1),
    ],
)
def test_no_site_is_counted_twice_across_tiers(heard, members, sites):
    fleet = Fleet().hear("capacity", *heard)
    assert fleet.total()["median_kw"][0] == 100 * sites
    assert fleet.last["capacity"]["members"] == members
    assert fleet.last["status"]["sites"] == sites


def test_a_neighbours_stale_total_does_not_bring_back_a_site_that_left():
    fleet = Fleet().hear("capacity", capacity("a"), capacity("b"), tier("twin", "a", "b"))
    assert fleet.hear("status", status("b", online=False)).total()["median_kw"][0] == 100


def test_sites_that_move_under_another_aggregator_are_counted_through_it():
    fleet = Fleet().hear("capacity", capacity("a", MONDAY - 5 * HOUR), tier("f", "a"))
    assert fleet.advance()["capacity"]["nested"] == {"f": ["a"]}


def test_only_ids_that_match_the_setting_may_join():
    fleet = Fleet(fleet={"members": ["north-*"]})
    fleet.hear("capacity", capacity("north-1"), capacity("south-1"))
    assert fleet.advance()["capacity"]["members"] == ["north-1"]


def test_live_the_total_waits_for_those_due_and_goes_out_again_for_a_latecomer():
    aggregator, hour = Aggregator(fleet_config()), MONDAY + HOUR
    arrivals = {MONDAY + 9: "abc", hour + 1: "a", hour + 20: "b", hour + 200: "c"}
    totals = {}
    for now in [*range(MONDAY + 9, MONDAY + 20), *range(hour, hour + 300)]:
        for site in arrivals.get(now, ""):
            kw = 100 if now < hour else 10
            aggregator.receive(incoming("capacity", capacity(site, now, [offer(kw, 1)]), now))
        for message in aggregator.advance(now):
            if message.topic.endswith("capacity"):
                totals[now] = message.payload.offers[0].median_kw[0]
    assert totals == {MONDAY + 11: 300, hour + 60: 120, hour + 202: 30}
