import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.fleet.members.registry import MemberRegistry
from flexedge.messages.fleet import Membership
from flexedge.state import decode, encode
from support.fleets import Fleet, baseline, capacity, fleet_config, incoming, offer
from support.sites import MONDAY

GHOSTS = [f"ghost{n}" for n in range(1000)]
FEEDER = capacity("feeder", members=["x", "y"])


def registry_of(*offers, **settings):
    registry = MemberRegistry(fleet_config(fleet=settings).fleet)
    for payload in offers:
        registry.take(incoming("capacity", payload))
    return registry


def counted(registry, now=MONDAY):
    return list(registry.count_offers(now).counted)


@pytest.mark.parametrize("name", ["a", "feeder"])
@pytest.mark.parametrize("key", ["members", "nested", "via"])
def test_naming_a_member_that_is_heard_directly_displaces_only_the_namer(key, name):
    claim = {
        "members": {"members": [name, *GHOSTS]},
        "nested": {"members": ["m"], "nested": {"m": [name, *GHOSTS]}},
        "via": {"members": GHOSTS, "via": [name]},
    }[key]
    for order in itertools.permutations([capacity("a"), FEEDER, capacity("0", **claim)]):
        assert counted(registry_of(*order)) == ["a", "feeder"]


@pytest.mark.parametrize("earlier", [[], GHOSTS])
def test_an_aggregator_keeps_its_buildings_against_a_later_claim_and_across_a_restart(earlier):
    registry = registry_of(capacity("0", members=earlier))
    counted(registry)
    registry.take(incoming("capacity", FEEDER))
    assert counted(registry, MONDAY + 1) == ["0", "feeder"]
    grab = capacity("0", members=["x", *GHOSTS])
    registry.take(incoming("capacity", grab))
    assert counted(registry, MONDAY + 2) == ["feeder"]
    restarted = registry_of()
    restarted.restore(decode(encode(registry.state())))
    for payload in (grab, FEEDER):
        restarted.take(incoming("capacity", payload))
        last = counted(restarted, MONDAY + 3)
    assert last == ["feeder"]


def test_a_fresh_registry_settles_an_overlap_by_trust_or_as_the_aggregator_did():
    heard = capacity("0", members=["x", *GHOSTS]), FEEDER
    assert counted(registry_of(*heard, aggregators=["feed*"])) == ["feeder"]
    registry = registry_of(*heard)
    registry.follow(Membership(members=["feeder"]))
    assert counted(registry) == ["feeder"]


@given(st.dictionaries(st.sampled_from("abcde"), st.sets(st.sampled_from("abcdexyz"), max_size=3)))
def test_whatever_is_claimed_each_building_counts_once_and_each_direct_one_counts(claims):
    offers = [capacity(name, members=sorted(named)) for name, named in claims.items()]
    count = registry_of(*offers).count_offers(MONDAY)
    buildings = [site for name, head in count.counted.items() for site in head.buildings or [name]]
    assert len(buildings) == len(set(buildings))
    assert {name for name, named in claims.items() if not named} <= count.counted.keys()
    assert counted(registry_of(*reversed(offers))) == list(count.counted)


def test_made_up_buildings_do_not_multiply_the_limit():
    large = capacity("0", offers=[offer(30_000)], members=GHOSTS)
    fleet = Fleet().hear("capacity", capacity("a"), FEEDER, large)
    fleet.hear("baseline", baseline("a"), baseline("0", kw=1e6, members=GHOSTS))
    assert fleet.total()["median_kw"][0] == 200
    assert fleet.last["baseline"]["members"] == ["a"]
    assert "fleet.aggregators" in fleet.last["status"]["set_aside"]["0/capacity"]
    assert registry_of(large).limit_kw("0") == 20_000
    assert counted(registry_of(large, aggregators=["0"])) == ["0"]


def test_large_aggregators_of_like_size_need_no_declaration():
    north = capacity("north", offers=[offer(90_000)], members=GHOSTS[:500])
    south = capacity("south", offers=[offer(60_000)], members=GHOSTS[500:])
    registry = registry_of(north, south)
    assert counted(registry) == ["north", "south"]
    assert registry.limit_kw("north") > 90_000


def test_an_empty_list_of_aggregators_lets_nobody_name_members():
    registry = registry_of(capacity("a"), FEEDER, aggregators=[])
    assert counted(registry) == ["a"]
    assert list(registry.faults) == ["feeder/capacity"]


def test_a_long_list_of_ids_is_not_passed_on_unless_its_aggregator_is_declared():
    many = capacity("0", members=[f"ghost{n}" for n in range(10_000)])
    total = registry_of(FEEDER, many).count_offers(MONDAY).membership()
    assert (total.members, total.nested) == (["0", "feeder"], {"feeder": ["x", "y"]})
    assert registry_of(many, aggregators=["0"]).count_offers(MONDAY).membership().nested


def test_only_plain_words_are_passed_on_as_flags():
    odd = capacity("a", flags=["drift", "<b>", "x" * 99, "a\nb", "no_members"])
    flags = Fleet().hear("capacity", odd).advance()["capacity"]["flags"]
    assert flags == ["drift", "few_events"]


def test_odd_topics_leave_one_line_in_the_status():
    fleet = Fleet()
    for number in range(50):
        fleet.hear("capacity", capacity(f"\x1b[{number}"))
    assert list(fleet.advance()["status"]["set_aside"]) == ["?/capacity"]


@pytest.mark.parametrize("trust", ["declared", "inherited"])
def test_a_trusted_aggregator_stands_in_for_a_site_that_is_also_heard_directly(trust):
    registry = registry_of(aggregators=["feeder"] if trust == "declared" else None)
    if trust == "inherited":
        stored = registry_of(FEEDER, capacity("a")).state()
        registry.restore({key: stored[key] for key in ("version", "ids", "rows")})
    for payload in (capacity("a"), capacity("x"), FEEDER, capacity("b")):
        registry.take(incoming("capacity", payload))
    assert counted(registry) == ["a", "b", "feeder"]
    registry.take(incoming("capacity", capacity("a", members=["b", "ghost"])))
    assert counted(registry) == (["b", "feeder"] if trust == "inherited" else ["a", "b", "feeder"])
