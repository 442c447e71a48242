import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.fleet.capacity.bid import best_bid, pay_kw
from flexedge.stats.pooling import Pool, terms
from flexedge.stats.quantiles import LEVELS, MEDIAN, NORMAL_SCORES, QUANTILES, spread
from flexedge.stats.ranks import as_published, completion, load_at_ranks, rank
from support.fleets import Fleet, baseline, capacity, offer, profile, status
from support.sites import HOUR, MONDAY


def test_until_it_has_learned_the_fleet_adds_its_sites_bounds():
    fleet = Fleet().hear("capacity", capacity("a"), capacity("b", offers=[offer(50, 20)]))
    total = fleet.hear("baseline", baseline("a"), baseline("b")).total()
    assert total["median_kw"] == pytest.approx([150] * 24)
    assert total["min_kw"]["0.9"][0] == pytest.approx(150 - 1.645 * 30, abs=0.01)
    assert fleet.last["baseline"]["upper_kw"]["0.9"][0] == pytest.approx(1065.79, abs=0.01)
    assert fleet.last["capacity"]["members"] == ["a", "b"]
    assert fleet.last["capacity"]["flags"] == ["few_events"]
    assert fleet.last["baseline"]["flags"] == ["warming_up"]


def test_one_correlation_for_each_part_gives_the_variance_of_any_matrix():
    rng = np.random.default_rng(0)
    matrix = np.corrcoef(rng.uniform(0, 1, (8, 3)) @ rng.normal(size=(3, 50)) + rng.random((8, 50)))
    spreads = rng.uniform(1, 30, 8)
    with_others = (matrix @ spreads - spreads) / (spreads.sum() - spreads)
    table = Pool(terms(spreads[:, None] * NORMAL_SCORES, with_others).sum(axis=0)).quantiles()
    assert spread(table) == pytest.approx(np.sqrt(spreads @ matrix @ spreads))


def test_skewed_independent_parts_sum_as_their_samples_do():
    samples = np.random.default_rng(0).lognormal(3, 0.4, (40_000, 30)).sum(axis=1)
    parts = np.tile(np.exp(3 + 0.4 * NORMAL_SCORES), (30, 1))
    table = Pool(terms(parts, 0.0).sum(axis=0)).quantiles()
    assert table == pytest.approx(np.quantile(samples, QUANTILES), rel=0.015)


def test_a_coarse_site_is_read_between_its_steps_and_a_fine_one_at_them():
    hourly = capacity("a", offers=[offer(np.array([100, 200, 200]), steps=3)])
    fine = capacity("b", offers=[offer(np.arange(12), steps=12)], step_s=300)
    total = Fleet(fleet={"step_min": 15}).hear("capacity", hourly, fine).total()
    assert total["median_kw"] == pytest.approx([100, 128, 156, 184, 200, 200, 200, 200, 200])


def test_nothing_is_offered_for_a_start_that_runs_into_a_booked_hour():
    kw = np.array([100, 100, 0])
    fleet = Fleet(fleet={"step_min": 30}).hear("capacity", capacity("a", offers=[offer(kw, kw, 3)]))
    assert fleet.total()["median_kw"] == [100, 100, 100, 0, 0]


def test_baselines_of_other_steps_keep_their_energy():
    fine = baseline("a", kw=np.array([10, 20, 30, 40, 0, 0, 0, 80]), steps=8, step_s=900)
    fleet = Fleet().hear("baseline", fine, baseline("b", steps=2))
    assert fleet.advance()["baseline"]["median_kw"] == pytest.approx([525, 520])


def test_a_site_half_an_hour_off_the_fleets_clock_is_split_between_its_steps():
    late = baseline("a", kw=np.array([100, 200, 400]), steps=3)
    late |= {"start": "2026-05-31T23:30:00Z"}
    assert Fleet().hear("baseline", late).advance()["baseline"]["median_kw"] == [150, 300]


def test_an_older_message_is_read_from_the_current_step():
    fleet = Fleet().hear("capacity", capacity("a", offers=[offer(np.arange(24.0))]))
    assert fleet.advance(MONDAY + HOUR)["capacity"]["offers"][0]["median_kw"] == [*range(1, 24)]


def test_a_site_counts_for_nothing_past_its_horizon_or_where_it_does_not_know():
    short = offer(50, steps=3)
    short["min_kw"]["0.9"][1] = None
    total = Fleet().hear("capacity", capacity("a"), capacity("b", offers=[short])).total()
    assert total["median_kw"][:4] == pytest.approx([150, 100, 150, 100])


def test_the_baseline_ends_with_a_large_sites_horizon_but_not_with_a_small_ones():
    fleet = Fleet().hear("baseline", baseline("a"), baseline("tiny", kw=5, sigma=1, steps=2))
    assert fleet.advance()["baseline"]["median_kw"] == pytest.approx([505] * 24)
    total = fleet.hear("baseline", baseline("b", steps=6)).advance()["baseline"]
    assert total["median_kw"] == pytest.approx([1005] * 6)
    assert "short_horizon" in total["flags"]


def test_only_offers_of_the_same_direction_step_and_duration_are_added():
    others = [offer(1), offer(2, duration_s=2 * HOUR), offer(4, step_c=1)]
    fleet = Fleet().hear("capacity", capacity("a"), capacity("b", offers=others))
    fleet.hear("capacity", capacity("c", offers=[offer(8, direction="absorb")]))
    assert [
        (o["direction"], o["step_c"], o["duration_s"] // HOUR, o["median_kw"][0], o["sites"])
        for o in fleet.advance()["capacity"]["offers"]
    ] == [
        ("shed", 1, 1, 4, 1),
        ("shed", 2, 1, 101, 2),
        ("shed", 2, 2, 2, 1),
        ("absorb", 2, 1, 8, 1),
    ]


def test_a_level_between_a_sites_own_is_interpolated_and_one_beyond_them_errs_wide():
    between = Fleet().hear("capacity", capacity("a", offers=[offer(levels=(0.6, 0.99))])).total()
    beyond = Fleet().hear("capacity", capacity("a", offers=[offer(levels=(0.5,))])).total()
    assert between["min_kw"]["0.9"][0] == pytest.approx(83.55, abs=0.01)
    # Student's t with four degrees of freedom has its 75th and 95th percentiles there.
    assert beyond["min_kw"]["0.9"][0] == pytest.approx(100 - 6.745 * 2.1318 / 0.7407, abs=0.01)


@given(st.lists(st.tuples(st.floats(0, 999), st.floats(0, 99), st.sampled_from([300, 900, 3600]))))
def test_the_fleets_levels_nest_and_a_higher_tier_takes_its_message(sites):
    fleet = Fleet(fleet={"step_min": 15})
    for number, (kw, sigma, step_s) in enumerate(sites[:5]):
        fleet.hear("capacity", capacity(f"s{number}", offers=[offer(kw, sigma, 6)], step_s=step_s))
        fleet.hear("baseline", baseline(f"s{number}", kw=2 * kw, steps=6, step_s=step_s))
    said, region = fleet.advance(), Fleet(fleet={"id": "region"})
    for kind in ("baseline", "capacity", "status"):
        region.hear(kind, said[kind])
    assert region.advance()["status"]["set_aside"] == {}


@pytest.mark.parametrize("spread", [2, 10, 30, 80])
@pytest.mark.parametrize("rule", [(0.8, 1.2), (0.5, 1.0), (1.0, 1.5)])
def test_no_other_bid_earns_more(spread, rule):
    delivered = np.random.default_rng(0).normal(100, spread, 20_000)
    bid = best_bid((100 + spread * NORMAL_SCORES)[None], *rule)
    best = pay_kw(np.arange(1.0, 250)[:, None], delivered, *rule).mean(axis=1).max()
    assert pay_kw(bid, delivered, *rule).mean() >= 0.995 * best


def test_a_sure_delivery_is_bid_as_it_is_and_a_hopeless_one_not_at_all():
    table = np.array([100 + 0 * NORMAL_SCORES, -50 + NORMAL_SCORES, np.nan * NORMAL_SCORES])
    assert best_bid(table, 0.8, 1.2) == pytest.approx([100, 0, np.nan], nan_ok=True)


def test_the_markets_rule_is_a_setting():
    strict = Fleet(fleet={"pay_from": 1.0}).hear("capacity", capacity("a")).total()
    assert strict["bid_kw"][0] < 85 < Fleet().hear("capacity", capacity("a")).total()["bid_kw"][0]


def test_a_rank_gives_back_its_load_coarsely_even_far_out_in_a_tail():
    loads = np.array([503.0, 461.0, 350.0, 700.0, np.nan])
    table = as_published(np.tile(500 + 20 * NORMAL_SCORES, (5, 1)), LEVELS)
    back = load_at_ranks(table, rank(table, loads))
    assert back == pytest.approx([505, 460, 350, 700, np.nan], abs=0.5, nan_ok=True)
    assert rank(np.zeros((1, 11)), np.zeros(1)) == [0.5]
    assert completion(LEVELS) == pytest.approx(np.eye(len(QUANTILES)), abs=1e-9)
    assert table[0, MEDIAN] == 500


def test_guidance_has_the_fleets_percentiles_and_its_tested_buildings():
    fleet = Fleet()
    for number in range(11):
        scores = {"hplrb": number, "cplrp": number / 100, "load_score": [number / 10] * 24}
        fleet.hear("profile", profile(f"s{number}", **scores))
    tested = {"features": {"floor_area_m2": 900}, "effect": {"beta": -0.2, "se": 0.05}}
    fleet.hear("profile", profile("s3", hplrb=3, cplrp=0.03, load_score=[0.3] * 24, **tested))
    guidance = fleet.advance()["guidance"]
    assert (guidance["hplrb_cuts"], guidance["cplrp_cuts"]) == ([3, 7], [0.03, 0.07])
    assert guidance["load_level_cuts"] == [0.3, 0.7]
    assert guidance["tested"] == [{"name": "s3", "features": tested["features"]} | tested["effect"]]
    assert "guidance" not in fleet.advance(MONDAY + HOUR)


def test_a_few_sites_are_not_ranked_against_themselves():
    fleet = Fleet().hear("profile", profile("a"), profile("b")).hear("status", status("a"))
    assert fleet.advance()["guidance"]["hplrb_cuts"] is None
