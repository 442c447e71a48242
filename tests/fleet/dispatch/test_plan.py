import itertools

import numpy as np
import pytest

from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.dispatch.selection import Selector
from flexedge.fleet.planner import DispatchPlanner
from flexedge.state import decode, encode
from flexedge.stats.pooling import terms
from flexedge.stats.quantiles import NORMAL_SCORES
from flexedge.timeline.stamps import iso, utc
from support.fleets import Fleet, capacity, fleet_config, incoming, offer, profile, result, status
from support.sites import DAY, HOUR, MONDAY

NOON = MONDAY + 12 * HOUR


def site(name, kw_per_c=50, sigma_per_c=5, **more):
    offers = [offer(kw_per_c * c, sigma_per_c * c, step_c=c) for c in (1, 2, 3)]
    return capacity(name, offers=offers, **more)


def desk_of(*sites, **by_kind):
    planner = DispatchPlanner(fleet_config())
    for kind, payloads in {"capacity": sites, **by_kind}.items():
        for payload in payloads:
            planner.receive(incoming(kind, payload))
    return planner


def plan_for(planner, kw, busy=(), **more):
    return planner.plan(
        DispatchRequest(**{"start": utc(NOON), "duration_s": HOUR} | more, kw=kw), MONDAY, "e", busy
    )


def steps(plan):
    return {call.site: call.setpoint_change_c for call in plan.calls}


def test_small_steps_at_many_sites_are_chosen_over_a_large_one_at_one():
    plan = plan_for(desk_of(*map(site, "abcd")), 120)
    assert sorted(steps(plan).values()) == [1, 1, 1]
    assert plan.met
    assert plan.min_kw == pytest.approx(3 * (50 - 1.645 * 5), abs=0.01)
    assert sum(call.committed_kw for call in plan.calls) == pytest.approx(120)


def test_a_better_tag_is_preferred():
    tags = [profile("a", tag="low"), profile("b", tag="highest"), profile("c", tag="middle")]
    assert steps(plan_for(desk_of(*map(site, "abc"), profile=tags), 40)) == {"b": 1}


def test_each_site_is_sent_the_sign_that_its_mode_needs():
    plan = plan_for(desk_of(site("a"), site("b", mode="heating"), site("c", mode=None)), 80)
    assert {m.topic: (m.payload.setpoint_change_c, m.retain) for m in plan.events()} == {
        "flexedge/v1/a/event": (1, False),
        "flexedge/v1/b/event": (-1, False),
    }


def test_sites_that_are_offline_busy_or_set_aside_by_the_aggregator_are_not_called():
    own = status("fleet") | {"set_aside": {"c/capacity": "check its units"}}
    planner = desk_of(*map(site, "abcd"), status=[status("a", online=False), own])
    assert steps(plan_for(planner, 100, busy={"b"})) == {"d": 3}


def test_a_need_out_of_reach_gives_the_most_that_can_be_promised():
    plan = plan_for(desk_of(site("a"), site("b"), site("unsure", 1, 30)), 1000)
    assert (plan.met, steps(plan)) == (False, {"a": 3, "b": 3})
    assert plan.committed_kw == plan.min_kw == pytest.approx(300 - 1.645 * 30, abs=0.01)


@pytest.mark.parametrize("more", [{"duration_s": 5400}, {"start": utc(MONDAY + DAY)}])
def test_nothing_is_planned_that_no_site_has_offered(more):
    plan = plan_for(desk_of(site("a")), 10, **more)
    assert (plan.met, plan.calls, plan.min_kw) == (False, [], 0)


def test_with_the_aggregators_record_sites_that_promise_nothing_alone_meet_a_need():
    sites = [site(f"s{number}", 10, 7) for number in range(30)]
    record = {"direction": "shed", "tested": True, "events": 30, "correlation": 0.1, "bias": 0}
    assert not plan_for(desk_of(*sites), 100).calls
    assert plan_for(desk_of(*sites, capacity("fleet", records=[record])), 100).met


def test_the_choice_costs_next_to_nothing_more_than_the_best_of_all():
    rng, excess = np.random.default_rng(0), []
    choices = np.array(list(itertools.product(range(4), repeat=6)))
    for _ in range(25):
        kw = rng.uniform(10, 90, (6, 1)) * np.arange(4) ** rng.uniform(0.6, 1.1, (6, 1))
        parts = terms(kw[..., None] * (1 + rng.uniform(0.1, 0.5, (6, 1, 1)) * NORMAL_SCORES), 0.2)
        parts[:, 0] = 0
        costs = rng.choice([1, 1.25, 2.4], (6, 1)) * np.arange(4) ** 2
        selector, rows = Selector(parts, costs, 0.9), np.arange(6)
        sure = selector.firm_kw(parts[rows, choices].sum(axis=1))
        need_kw = rng.uniform(0.1, 0.99) * sure.max()
        choice = selector.cheapest(need_kw)
        assert selector.firm_kw(selector.pool(choice).sums) >= need_kw
        best = costs[rows, choices].sum(axis=1)[sure >= need_kw].min()
        excess.append(costs[rows, choice].sum() / best - 1)
    assert np.mean(excess) < 0.01


def settled(*delivered, **more):
    planner = desk_of(*map(site, "abc"))
    plan = plan_for(planner, 120)
    for name, kw in zip("abc", delivered, strict=False):
        planner.receive(
            incoming("result", result(name, NOON, kw, noise=2, **more), NOON + 3 * HOUR)
        )
    planner.receive(incoming("result", result("c", NOON, 999, "other"), NOON + 3 * HOUR))
    return planner.settle(plan)


@pytest.mark.parametrize(
    ("delivered", "total_kw", "paid_kw", "statuses"),
    [
        ((50, 45, 30), 125, 125, ["met", "met", "short", "met"]),
        ((60, 60, 60), 180, 144, ["met"] * 4),
        ((40, 30, 26), 96, 96, ["met", "short", "short", "short"]),
        ((40, 30, 25), 95, 0, ["met", "short", "short", "short"]),
        ((50, None), 50, 0, ["met", "not_measured", "no_result", "incomplete"]),
        ((), None, None, ["no_result"] * 4),
    ],
)
def test_a_settlement_totals_the_results_under_the_markets_rule(
    delivered, total_kw, paid_kw, statuses
):
    lines = settled(*delivered)
    assert [line.status for line in lines] == statuses
    assert (lines[-1].site, lines[-1].delivered_kw, lines[-1].paid_kw) == (
        "fleet",
        total_kw,
        paid_kw,
    )


def test_load_that_moved_the_wrong_way_counts_against_the_total():
    lines = settled(10, 20, 30, direction="absorb")
    assert (lines[0].status, lines[-1].delivered_kw) == ("wrong_direction", -60)


EVENT = {"id": "e", "start": iso(NOON), "end": iso(NOON + HOUR), "setpoint_change_c": 2}


def called():
    sites = [site("a"), site("b"), site("warm", mode="heating"), site("booked", 0, 0)]
    fleet = Fleet().hear("capacity", *sites)
    return fleet, fleet.hear("event", EVENT | {"committed_kw": 250}, site="fleet").advance()


def test_an_event_for_the_fleet_goes_to_each_member_that_offers_it():
    _, said = called()
    events = {topic: e for topic, e in said.items() if topic.endswith("/event")}
    changes = {topic: event["setpoint_change_c"] for topic, event in events.items()}
    assert changes == {"a/event": 2, "b/event": 2, "warm/event": -2}
    assert {event["committed_kw"] for event in events.values()} == {None}


def test_a_cancellation_by_id_alone_reaches_the_members_even_after_a_restart():
    old, fleet = called()[0].aggregator, Fleet()
    for name, part in fleet.aggregator.parts().items():
        part.restore(decode(encode(old.parts()[name].state())))
    said = fleet.hear("event", {"id": "e", "cancelled": True}, site="fleet").advance()
    assert [said[f"{name}/event"]["cancelled"] for name in ("a", "b", "warm")] == [True] * 3


def test_the_members_results_go_up_as_one_and_a_missing_one_is_flagged():
    fleet, _ = called()
    fleet.now = NOON + 3 * HOUR
    assert (
        "result" not in fleet.hear("result", result("a", NOON, 90), result("b", NOON, 80)).advance()
    )
    total = fleet.advance(NOON + 5 * HOUR)["result"]
    assert (total["id"], total["delivered_kw"], total["committed_kw"]) == ("e", 170, 250)
    assert (total["promised"]["median_kw"], total["flags"]) == (300, ["missing_results"])
    assert "result" not in fleet.advance(NOON + 2 * DAY)


def test_a_change_by_id_reaches_the_members_although_they_are_now_booked():
    fleet, _ = called()
    fleet.hear("capacity", site("a", 0, 0))
    said = fleet.hear("event", {"id": "e", "setpoint_change_c": 1}, site="fleet").advance()
    assert (said["a/event"]["setpoint_change_c"], said["a/event"]["cancelled"]) == (1, False)
    assert said["warm/event"]["end"] == EVENT["end"]


def test_an_event_cut_short_is_still_reported_and_can_be_rated_afterwards():
    fleet, _ = called()
    fleet.now = NOON + 1800
    fleet.hear("event", {"id": "e", "cancelled": True}, site="fleet").now = NOON + 3 * HOUR
    fleet.hear("result", *(result(name, NOON, 30) for name in ("a", "b", "warm")))
    total = fleet.advance()["result"]
    assert (total["end"], total["delivered_kw"], total["promised"]) == (iso(NOON + 1800), 90, None)
    said = fleet.hear("event", {"id": "e", "feedback": 4}, site="fleet").advance()
    assert said["b/event"]["feedback"] == 4


def test_an_event_that_no_member_offers_is_set_aside():
    fleet = Fleet().hear("capacity", site("a"))
    said = fleet.hear("event", EVENT | {"setpoint_change_c": 7}, site="fleet").advance()
    assert "no member offers" in said["status"]["set_aside"]["fleet/event"]
