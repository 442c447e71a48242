import numpy as np
import pytest

from flexedge.state import decode, encode
from support.fleets import Fleet, baseline, capacity, incoming, offer, ranks, result
from support.sites import DAY, HOUR, MONDAY, config, office, replayed

DAILY = {"every_min": 1440}


def errors(days, sites, correlation, seed=0):
    rng = np.random.default_rng(seed)
    shared = np.sqrt(correlation) * rng.normal(size=(days, 24, 1))
    return shared + np.sqrt(1 - correlation) * rng.normal(size=(days, 24, sites))


def band(totals):
    return (np.array([total[side]["0.9"] for total in totals]) for side in ("lower_kw", "upper_kw"))


def held(totals, made):
    low, high = band(totals)
    load = (500 + 20 * made).sum(axis=2)
    return (low <= load) & (load <= high)


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.9])
def test_the_total_is_as_narrow_as_the_sites_correlation_allows_and_still_holds(correlation):
    made, fleet = errors(45, 8, correlation), Fleet(publish=DAILY)
    totals = fleet.live_days(made)
    low, high = band(totals[20:])
    assert held(totals, made)[20:].mean() == pytest.approx(0.9, abs=0.025)
    assert held(totals, made)[:7].mean() >= 0.86
    ideal = 2 * 1.645 * 20 * np.sqrt(8 + 56 * correlation)
    assert (high - low).mean() == pytest.approx(ideal, rel=0.1)
    assert fleet.last["status"]["correlation"] == pytest.approx(correlation, abs=0.12)


def test_the_total_holds_even_if_every_site_is_too_sure_of_itself():
    made = 2 * errors(40, 4, 0.5)
    assert held(Fleet(publish=DAILY).live_days(made), made)[15:].mean() > 0.87


def test_the_total_widens_when_the_sites_begin_to_err_together():
    made = np.concatenate([errors(30, 6, 0.0), errors(25, 6, 0.8, seed=1)])
    assert held(Fleet(publish=DAILY).live_days(made), made)[37:].mean() > 0.86


def test_newcomers_are_taken_to_err_together_until_they_have_shown_otherwise():
    fleet = Fleet(publish=DAILY)
    fleet.live_days(errors(20, 6, 0.0))
    fleet.hear("baseline", *(baseline(f"s{n}", fleet.now, period_s=DAY) for n in range(12)))
    low, high = band([fleet.advance()["baseline"]])
    assert (high - low).mean() > 2 * (2 * 1.645 * 20 * np.sqrt(12))


def test_it_learns_while_sites_come_and_go_and_rank_at_steps_of_their_own():
    rng, fleet = np.random.default_rng(0), Fleet()
    made = errors(8, 8, 0.4).reshape(-1, 8)
    for hour, fleet.now in enumerate(range(MONDAY, MONDAY + 8 * DAY, HOUR)):
        for number in np.flatnonzero(rng.random(8) > 0.05):
            per_hour = 2 if number < 3 else 1
            past = ranks(fleet.now - HOUR, [500 + 20 * made[hour - 1, number]] * per_hour)
            shape = {"steps": 8 * per_hour, "step_s": HOUR // per_hour, "period_s": HOUR}
            fleet.hear("baseline", baseline(f"s{number}", fleet.now, ranks=past, **shape))
        fleet.advance()
    assert fleet.last["status"]["correlation"] == pytest.approx(0.45, abs=0.15)


def test_a_higher_tier_learns_from_the_ranks_of_the_aggregators_below_it():
    made = errors(30, 6, 0.0)
    tiers = [
        [t | {"members": [f"{name}{n}" for n in range(3)]} for t in feeder.live_days(part)]
        for name, part in (("east", made[..., :3]), ("west", made[..., 3:]))
        for feeder in [Fleet(fleet={"id": name}, publish=DAILY)]
    ]
    region, totals = Fleet(publish=DAILY), []
    for day, both in enumerate(zip(*tiers, strict=True)):
        region.now = MONDAY + day * DAY
        totals.append(region.hear("baseline", *both).advance()["baseline"])
    low, high = band(totals[15:])
    assert (high - low).mean() == pytest.approx(2 * 1.645 * 20 * np.sqrt(6), rel=0.15)
    assert held(totals, made)[15:].mean() == pytest.approx(0.9, abs=0.04)


def test_a_real_sites_ranks_give_the_aggregator_its_load_to_a_fraction_of_the_spread():
    steps = office(5)
    said = replayed(config(publish=DAILY, offer={"confidence": [0.9], "step_c": [2]}), steps)
    registry = Fleet().aggregator.registry
    *_, loads = (registry.take(incoming("baseline", b, MONDAY + 6 * DAY)) for b in said["baseline"])
    truth = np.array([step.values["hvac_kw"] for step in steps[-24:]])
    before = said["baseline"][-2]
    width = np.array(before["upper_kw"]["0.9"]) - before["lower_kw"]["0.9"]
    assert loads.start == steps[-24].start
    assert (np.abs(loads.kw - truth) <= 0.15 * width).all()


def run_events(fleet, delivered, noise=0.0, basis="events", seed=0):
    """Sites that offer 100 ± 10 kW deliver as [event, site]. Returns each day's total."""
    rng, totals = np.random.default_rng(seed), []
    for row in delivered:
        start, sites = fleet.now, [f"s{number}" for number in range(len(row))]
        offers = [offer(steps=1, basis=basis)]
        totals.append(fleet.hear("capacity", *(capacity(s, start, offers) for s in sites)).total())
        fleet.advance(start + 3 * HOUR)
        for site, kw in zip(sites, row + rng.normal(0, noise, len(row)), strict=True):
            fleet.hear("result", result(site, start, kw, noise=noise))
        fleet.now = start + DAY
    return np.array([total["min_kw"]["0.9"][0] for total in totals])


def deliveries(events, sites, correlation, seed=0):
    return 100 + 10 * errors(events, sites, correlation, seed)[:, 0]


@pytest.mark.parametrize("correlation", [0.05, 0.4, 1.0])
def test_events_raise_the_minimum_as_far_as_the_sites_are_independent(correlation):
    runs = [deliveries(40, 10, correlation, seed) for seed in range(4)]
    least = np.array([run_events(Fleet(), delivered) for delivered in runs])
    assert (np.sum(runs, axis=2) >= least).mean() >= 0.92
    margin = 1.645 * 10 * np.sqrt(10 + 90 * correlation)
    assert 0.8 * margin < 1000 - least[:, 20:].mean() < 1.35 * margin


def test_the_noise_of_measuring_is_not_taken_for_uncertain_delivery():
    delivered = deliveries(60, 10, 0.05)
    least = run_events(Fleet(), delivered, noise=20)
    as_measured = 1.645 * np.sqrt(100 * 14.5 + 10 * 20**2)
    assert 1000 - least[30:].mean() < 0.85 * as_measured
    assert (delivered.sum(axis=1) >= least).mean() >= 0.95


def test_a_fleet_that_keeps_delivering_half_its_word_soon_promises_no_more():
    delivered = deliveries(20, 10, 0.1) - 50
    least = run_events(Fleet(), delivered)
    assert (delivered.sum(axis=1) >= least)[4:].mean() >= 0.9
    assert least[-1] > 350


def test_the_record_of_tested_sites_does_not_narrow_offers_that_rest_on_physics():
    least = run_events(Fleet(), deliveries(12, 10, 0.0), basis="physics")
    assert least[-1] == least[0]


def test_one_absurd_result_hardly_moves_the_minimum():
    delivered = deliveries(25, 10, 0.1)
    spoiled = delivered.copy()
    spoiled[20, 0] = 15_000
    least, after = (run_events(Fleet(), rows)[-1] for rows in (delivered, spoiled))
    assert after == pytest.approx(least, rel=0.02)


def test_one_sites_own_events_do_not_set_the_fleets_record():
    fleet = Fleet().hear("capacity", *(capacity(f"s{number}") for number in range(1, 6)))
    run_events(fleet, np.full((5, 1), 190.0))
    assert fleet.last["capacity"]["records"] == []


def test_after_a_restart_it_says_exactly_what_it_would_have():
    made, delivered = errors(8, 4, 0.3), deliveries(8, 4, 0.3)

    def run(restart):
        fleet, said = Fleet(publish=DAILY), []
        for day in range(8):
            fleet.now = start = MONDAY + day * DAY
            held = [
                ("baseline", baseline(f"s{n}", start, period_s=DAY, ranks=past))
                for n in range(4)
                for past in [ranks(start - DAY, 500 + 20 * made[day - 1, :, n])]
            ] + [("capacity", capacity(f"s{n}", start, period_s=DAY)) for n in range(4)]
            for kind, payload in held:
                fleet.hear(kind, payload)
            said.append({k: v for k, v in fleet.advance().items() if k != "status"})
            fleet.now += 3 * HOUR
            fleet.hear("result", *(result(f"s{n}", start, delivered[day, n]) for n in range(4)))
            if restart:
                old, fleet.aggregator = fleet.aggregator, Fleet(publish=DAILY).aggregator
                for name, part in fleet.aggregator.parts().items():
                    part.restore(decode(encode(old.parts()[name].state())))
                for kind, payload in held:
                    fleet.hear(kind, payload)
        return said

    assert run(restart=True) == run(restart=False)
