import numpy as np
import pytest

from flexedge.signals import Step
from flexedge.site.replay import Replay
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office, only, replayed

#: A Tuesday's midnight, after two weeks.
NOW = MONDAY + 15 * DAY


def capacity_of(steps, events=(), **tables):
    agent = new_agent(config(**tables))
    agent.resume(steps)
    for called in events:
        agent.take_event(called, NOW)
    return next(m.payload for m in agent.advance(NOW) if m.topic.endswith("/capacity"))


def find(capacity, direction="shed", step_c=2):
    return next(o for o in capacity.offers if (o.direction, o.step_c) == (direction, step_c))


@pytest.mark.parametrize("step_min", [5, 60])
def test_every_offer_is_there_nested_and_as_long_as_its_events_fit(step_min):
    tables = {"site": {"step_min": step_min}, "offer": {"duration_min": [60, 150]}}
    capacity = capacity_of(office(15, 60 * step_min), forecast={"horizon_h": 48}, **tables)
    assert len({(o.direction, o.step_c, o.duration_s) for o in capacity.offers}) == 12
    for offer in capacity.offers:
        rows = np.array([*reversed(offer.min_kw.values()), offer.median_kw, *offer.max_kw.values()])
        assert len(rows) == 11
        assert (np.diff(rows, axis=0) >= 0).all()
        assert rows.shape[1] == (48 * HOUR - offer.duration_s) // (60 * step_min) + 1


def test_no_offer_leaves_the_comfort_band_at_the_set_point_expected_then():
    capacity = capacity_of(office(15), site={"comfort_c": [22.5, 26]})
    by_day, by_night, across_closing = 12, 2, 18
    assert find(capacity).median_kw[by_day] > 0
    assert find(capacity).max_kw["0.95"][by_night] == 0
    assert find(capacity, step_c=3).max_kw["0.95"][by_day] == 0
    assert find(capacity, "absorb").max_kw["0.95"][by_day] == 0
    assert find(capacity, "absorb").median_kw[by_night] > 0
    longer = capacity_of(office(15), site={"comfort_c": [22.5, 26]}, offer={"duration_min": [120]})
    assert find(longer).median_kw[across_closing - 1] > find(longer).median_kw[across_closing] == 0


def test_outdoor_temperature_at_the_set_point_blows_nothing_up():
    steps = [Step(s.start, s.values | {"outdoor_temp_c": 24.0}) for s in office(15)]
    most_kw = find(capacity_of(steps), step_c=3).max_kw["0.95"]
    assert 0 < max(most_kw) <= 1.2 * max(step.values["hvac_kw"] for step in steps)


def test_a_whole_building_meter_offers_on_an_estimated_share_and_says_so():
    capacity = capacity_of(only(office(15), "total_kw", "outdoor_temp_c"))
    assert "estimated_hvac_share" in capacity.flags
    assert 3 < find(capacity).median_kw[14] < 40


def test_a_site_that_exports_at_noon_still_has_load_to_shed():
    sunny = [
        Step(s.start, {"total_kw": s.values["total_kw"] - 130 * (10 <= s.start % DAY // HOUR < 15)})
        for s in office(15)
    ]
    assert find(capacity_of(sunny)).median_kw[13] > 0


def test_a_site_that_gives_its_features_borrows_from_peers():
    capacity = capacity_of(office(15), building={"floor_area_m2": 3000})
    assert {offer.basis for offer in capacity.offers} == {"peers"}
    assert find(capacity).min_kw["0.9"][14] <= 0 < find(capacity).median_kw[14]


def test_hours_that_are_booked_are_not_offered_again():
    capacity = capacity_of(office(15), [event(NOW + 13 * HOUR, 2)])
    assert [kw > 0 for kw in find(capacity).median_kw[12:17]] == [True, False, False, True, True]
    assert "event_booked" in capacity.flags


def test_verified_events_override_an_estimated_share_and_their_results_hold_the_promise():
    days = [day for day in range(14, 26) if day % 7 < 5]
    events = [event(MONDAY + day * DAY + (12 + day % 3) * HOUR) for day in days]
    steps = office(29, events=events, share_per_c=0.35)
    site = config(publish={"every_min": 1440})
    published = replayed(site, only(steps, "total_kw", "outdoor_temp_c"), events)

    capacity = published["capacity"][-1]
    offer = next(o for o in capacity["offers"] if (o["direction"], o["step_c"]) == ("shed", 2))
    true_kw = 0.7 * steps[28 * 24 + 13].values["hvac_kw"]
    assert (offer["basis"], capacity["flags"]) == ("events", [])
    assert 0.5 * true_kw < offer["min_kw"]["0.9"][13] < true_kw < offer["max_kw"]["0.9"][13]

    results = published["result"]
    assert [result["id"] for result in results] == [called.id for called in events]
    assert [result["promised"]["basis"] for result in results[:2]] == ["physics", "events"]
    last = next(
        c for c in published["capacity"] if c["issued"] == results[-1]["promised"]["issued"]
    )
    assert results[-1]["promised"]["median_kw"] == last["offers"][1]["median_kw"][12 + days[-1] % 3]
    assert published["profile"][-1]["hplrb"]["score"] > 2
    assert published["profile"][-1]["effect"]["beta"] < -0.1


def test_a_verified_event_gives_the_forecast_its_counterfactual_and_never_its_load():
    called = event(NOW - DAY + 10 * HOUR, 4, 3)
    agent = new_agent(config(site={"mode": "cooling"}))
    list(Replay(agent, [called], NOW).of_steps(office(15, events=[called])))
    history, hours = agent.site.history, called.start_s + HOUR * np.arange(4)
    true_kw = [step.values["hvac_kw"] for step in office(15) if step.start in hours]
    assert history.hourly_baseline_at("hvac_kw", hours) == pytest.approx(true_kw, rel=0.1)
    assert np.isnan(history.hourly_at("hvac_kw", hours)).all()
    assert agent.site.events.disturbances(HOUR // 4)[0].change_kw is None
