import numpy as np
import pytest

from support.fleets import Fleet, baseline, capacity, offer, result
from support.sites import HOUR, MONDAY

SITES = [f"s{n}" for n in range(9)]


def nine(direction="shed"):
    fleet = Fleet().hear("baseline", *(baseline(site, kw=100, sigma=5) for site in SITES))
    offers = [offer(20, 2, direction=direction)]
    return fleet.hear("capacity", *(capacity(site, offers=offers) for site in SITES))


def bounded(least, median, most):
    return offer(median, min_kw={"0.9": [least] * 24}, max_kw={"0.9": [most] * 24})


WILD = {
    "wide": offer(20, 7000),
    "wider than its load": offer(20, 200),
    "wide about a large median": offer(400, 5000),
    "only below": bounded(-9000, 20, 25),
    "only above": bounded(15, 20, 9000),
    "all negative": offer(-9000, 1),
}


@pytest.mark.parametrize("direction", ["shed", "absorb"])
@pytest.mark.parametrize("kinds", ["capacity", "baseline capacity", "capacity baseline"])
@pytest.mark.parametrize("wild", WILD.values(), ids=WILD)
def test_wild_bounds_leave_the_others_total_as_it_was(wild, kinds, direction):
    fleet = nine(direction)
    said = {
        "capacity": capacity("z", offers=[wild | {"direction": direction}]),
        "baseline": baseline("z", kw=100, sigma=5),
    }
    for kind in kinds.split():
        fleet.hear(kind, said[kind])
    assert fleet.total() == nine(direction).total()
    assert list(fleet.last["status"]["set_aside"]) == ["z/capacity"]


def test_a_made_up_baseline_does_not_buy_wide_bounds():
    fleet = nine().hear("baseline", baseline("z", kw=19_000))
    assert fleet.hear("capacity", capacity("z", offers=[offer(20, 900)])).total() == nine().total()


def test_only_the_harmful_starts_are_left_out_and_only_while_they_are():
    sigma = np.array([2, 5000] + [2] * 22)
    fleet = nine().hear("capacity", capacity("z", offers=[offer(20, sigma)]))
    assert fleet.total()["median_kw"][:3] == [200, 180, 200]
    assert list(fleet.last["status"]["set_aside"]) == ["z/offers"]
    fleet.hear("capacity", capacity("z", offers=[offer(20, 2)]))
    assert fleet.advance(MONDAY + HOUR)["status"]["set_aside"] == {}


def test_an_offer_of_many_times_the_load_is_set_aside_when_the_baseline_comes_second():
    fleet = nine().hear("capacity", capacity("z", offers=[offer(9000)]))
    assert fleet.hear("baseline", baseline("z", kw=100)).total() == nine().total()


SOLAR = np.array([80.0] * 8 + [-900] * 8 + [80] * 8)
HONEST = {
    "a negative minimum": (offer(5, 10), {}),
    "physics": (bounded(-2, 100, 1700), {"kw": 80, "sigma": 30}),
    "a plant that is off": (bounded(0, 0.1, 4), {"kw": 0.01, "sigma": 0.1}),
    "a large building": (bounded(-100, 2000, 9000), {"kw": 9000, "sigma": 900}),
    "solar panels": (offer(20, 5), {"kw": SOLAR, "sigma": 200}),
    "a net load of nothing": (offer(20, 5), {"kw": 0, "sigma": 30}),
}


@pytest.mark.parametrize(("offered", "load"), HONEST.values(), ids=HONEST)
def test_an_honest_site_counts_in_full(offered, load):
    fleet = nine().hear("baseline", baseline("z", **load))
    total = fleet.hear("capacity", capacity("z", offers=[offered])).total()
    assert total["median_kw"][0] == pytest.approx(180 + offered["median_kw"][0])
    assert "z" in fleet.last["baseline"]["members"]
    assert fleet.last["status"]["set_aside"] == {}


def test_a_fleet_in_which_all_are_unsure_keeps_them_all():
    fleet = Fleet().hear("capacity", *(capacity(site, offers=[offer(1, 50)]) for site in SITES))
    assert fleet.total()["median_kw"][0] == pytest.approx(9)


@pytest.mark.parametrize(
    "wild",
    [
        {"kw": 100, "sigma": 9000},
        {"kw": 100, "sigma": 500},
        {"kw": -19_000},
        {"kw": 100, "upper_kw": {"0.9": [15_000] * 24}},
        {"kw": 19_000, "median_kw": [None] * 24},
    ],
)
def test_a_wild_baseline_leaves_the_others_interval_as_it_was(wild):
    total, before = nine().hear("baseline", baseline("z", **wild)), nine().advance()["baseline"]
    assert total.advance()["baseline"] == before


@pytest.mark.parametrize("kw", [100, 19_000])
def test_one_short_baseline_does_not_end_the_fleets(kw):
    total = nine().hear("baseline", baseline("z", kw=kw, steps=1)).advance()["baseline"]
    assert total["median_kw"] == pytest.approx([900 + kw] * 24)
    assert "short_horizon" in total["flags"]


def test_a_baseline_that_has_run_out_does_not_count():
    fleet = Fleet().hear("baseline", baseline("a"), baseline("z", steps=1))
    assert fleet.advance(MONDAY + HOUR)["baseline"]["median_kw"] == [500] * 23


@pytest.mark.parametrize(
    ("kw", "more", "set_aside"),
    [
        (90, {}, []),
        (5000, {}, ["s0/result"]),
        (
            90,
            {"rebound": {"end": "2026-06-01T00:00:00Z", "energy_kwh": 1e9, "peak_kw": 1}},
            ["s0/result"],
        ),
    ],
)
def test_a_result_is_bounded_by_the_members_own_load(kw, more, set_aside):
    fleet = nine().hear("result", result("s0", MONDAY - 3 * HOUR, kw, **more))
    assert list(fleet.advance()["status"]["set_aside"]) == set_aside
