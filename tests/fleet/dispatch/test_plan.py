import itertools

import numpy as np
import pytest

from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.dispatch.selection import Selector
from flexedge.messages.fleet import Record
from flexedge.stats.pooling import terms
from flexedge.stats.quantiles import NORMAL_SCORES
from flexedge.timeline.stamps import utc
from support.fleets import (
    Fleet,
    capacity,
    offer,
    profile,
    status,
    stepped,
)
from support.sites import DAY, HOUR, MONDAY

NOON = MONDAY + 12 * HOUR


def planner_of(*sites, **by_kind):
    fleet = Fleet().hear("capacity", *sites)
    for kind, payloads in by_kind.items():
        fleet.hear(kind, *payloads)
    return fleet.aggregator.coordinator.planner


def plan_for(planner, kw, busy=(), **more):
    request = DispatchRequest(**{"start": utc(NOON), "duration_s": HOUR} | more, kw=kw)
    return planner.plan("e", request, MONDAY, busy)


def steps(plan):
    return {one.site: one.setpoint_change_c for one in plan.allocations}


def test_small_steps_at_many_sites_are_chosen_over_a_large_one_at_one():
    plan = plan_for(planner_of(*map(stepped, "abcd")), 120)
    assert sorted(steps(plan).values()) == [1, 1, 1]
    assert plan.met
    assert plan.min_kw == pytest.approx(3 * (50 - 1.645 * 5), abs=0.01)
    assert sum(call.committed_kw for call in plan.allocations) == pytest.approx(120)


def test_a_better_tag_is_preferred():
    tags = [profile("a", tag="low"), profile("b", tag="highest"), profile("c", tag="middle")]
    assert steps(plan_for(planner_of(*map(stepped, "abc"), profile=tags), 40)) == {"b": 1}


def test_each_site_is_sent_the_sign_that_its_mode_needs():
    plan = plan_for(
        planner_of(stepped("a"), stepped("b", mode="heating"), stepped("c", mode=None)), 80
    )
    assert steps(plan) == {"a": 1, "b": -1}


def test_sites_that_are_offline_busy_or_set_aside_by_the_aggregator_are_not_called():
    planner = planner_of(*map(stepped, "abcd"), status=[status("a", online=False)])
    planner.rejected = {"c"}
    assert steps(plan_for(planner, 100, busy={"b"})) == {"d": 3}


def test_a_need_out_of_reach_gives_the_most_that_can_be_promised():
    plan = plan_for(planner_of(stepped("a"), stepped("b"), stepped("unsure", 1, 30)), 1000)
    assert (plan.met, steps(plan)) == (False, {"a": 3, "b": 3})
    assert plan.committed_kw == plan.min_kw == pytest.approx(300 - 1.645 * 30, abs=0.01)


@pytest.mark.parametrize("more", [{"duration_s": 5400}, {"start": utc(MONDAY + DAY)}])
def test_nothing_is_planned_that_no_site_has_offered(more):
    plan = plan_for(planner_of(stepped("a")), 10, **more)
    assert (plan.met, plan.allocations, plan.min_kw) == (False, [], 0)


def test_with_a_record_sites_that_promise_nothing_alone_meet_a_need():
    sites = [stepped(f"s{number}", 10, 7) for number in range(30)]
    record = {"direction": "shed", "tested": True, "events": 30, "correlation": 0.1, "bias": 0}
    planner = planner_of(*sites)
    assert not plan_for(planner, 100).allocations
    planner.records = [Record(**record)]
    assert plan_for(planner, 100).met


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


def lasting(name, short_kw, long_kw):
    return capacity(name, offers=[offer(short_kw), offer(long_kw, duration_s=4 * HOUR, steps=21)])


@pytest.mark.parametrize(("hours", "kw"), [(1, 100), (2, 80), (3, 68.3), (4, 60)])
def test_any_length_between_two_on_offer_can_be_planned(hours, kw):
    plan = plan_for(planner_of(lasting("a", 100, 60)), 10, duration_s=hours * HOUR)
    assert (plan.met, plan.median_kw) == (True, pytest.approx(kw, abs=0.1))


def test_a_length_in_between_follows_the_load_through_its_own_hours():
    closing = np.where(np.arange(24) < 14, 100.0, 10.0)
    long_kw = np.convolve(closing, np.ones(4) / 4, "valid")
    plan = plan_for(planner_of(lasting("a", closing, long_kw)), 10, duration_s=2 * HOUR)
    assert plan.median_kw == pytest.approx(100, abs=0.01)
