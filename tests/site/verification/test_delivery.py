import numpy as np
import pytest

from flexedge.signals import Step
from flexedge.site.events.log import EventLog
from flexedge.site.thermal.model import fit_thermal
from flexedge.site.verification.delivery import Verification
from flexedge.timeline.history import Disturbance
from support.sites import DAY, HOUR, MONDAY, config, event, history_of, office, only

START = MONDAY + 30 * DAY + 13 * HOUR


def result_of(steps, called, step_min=60, others=()):
    site, log = config(site={"step_min": step_min, "mode": "cooling"}), EventLog(2 * HOUR)
    for each in (called, *others):
        log.take(dict(each), each.start_s)
    history = history_of(steps, site)
    history.set_disturbances(log.disturbances())
    thermal = fit_thermal(history, called.start_s, site.site)
    verification = Verification.of(called, history, thermal, log)
    return verification.result(site, None, history.end), verification.outcome


def changed(steps, start, end, change, signals=("hvac_kw", "total_kw")):
    """The steps, with `change` applied to some signals between two times."""
    return [
        Step(s.start, s.values | {k: change(s.values[k]) for k in signals if k in s.values})
        if start <= s.start < end
        else s
        for s in steps
    ]


@pytest.mark.parametrize(("change_c", "direction"), [(2, "shed"), (-2, "absorb")])
def test_a_known_delivery_and_its_rebound_are_measured(change_c, direction):
    sign = -np.sign(change_c)
    steps = changed(office(31), START, START + 2 * HOUR, lambda kw: kw + 20 * sign)
    steps = changed(steps, START + 2 * HOUR, START + 3 * HOUR, lambda kw: kw - 15 * sign)
    result, outcome = result_of(steps, event(START, 2, change_c))
    assert (result.direction, result.flags) == (direction, [])
    assert result.delivered_kw == pytest.approx(20, abs=3)
    assert result.min_kw["0.95"] < result.min_kw["0.5"] < result.delivered_kw
    assert result.rebound.energy_kwh == pytest.approx(15, abs=6)
    assert outcome.total_baseline_kw == pytest.approx(result.baseline_kw + 60, abs=0.01)
    assert set(result.market) == {"mean_of_10", "high_x_of_y"}


def test_a_cool_afternoon_is_not_taken_for_a_delivery_though_the_markets_pay_for_it():
    steps = office(31)
    for start in START - DAY * np.array([0, 6, 13, 16, 21, 23]):
        steps = changed(steps, start, start + 4 * HOUR, lambda c: c - 3, ["outdoor_temp_c"])
        steps = changed(steps, start, start + 4 * HOUR, lambda kw: kw - 12)
    result, _ = result_of(steps, event(START, 2))
    assert result.delivered_kw == pytest.approx(0, abs=4)
    assert result.market["mean_of_10"].delivered_kw > 8


def test_on_days_with_no_response_the_interval_holds_zero_as_often_as_it_says():
    held = []
    for seed in range(40):
        result, _ = result_of(office(17, seed=seed), event(START - 14 * DAY))
        held.append(result.min_kw["0.8"] <= 0 <= result.max_kw["0.8"])
    assert 0.68 <= np.mean(held) <= 0.95


def test_an_event_that_covers_half_a_step_is_not_halved():
    steps = changed(office(31), START, START + HOUR, lambda kw: kw - 15)
    result, _ = result_of(steps, event(START + 1800, 0.5))
    assert result.delivered_kw == pytest.approx(30, abs=8)
    assert result.flags == ["partial_steps"]


def test_an_event_that_the_meter_missed_has_no_delivery():
    steps = [step for step in office(31) if not START <= step.start < START + 2 * HOUR]
    result, _ = result_of(steps, event(START, 2))
    assert (result.delivered_kw, result.min_kw["0.9"]) == (None, None)
    assert "not_measured" in result.flags


def test_on_a_sites_first_day_the_result_is_wide_and_says_why():
    first = MONDAY + 13 * HOUR
    steps = changed(only(office(1), "hvac_kw"), first, first + HOUR, lambda kw: kw - 10)
    result, outcome = result_of(steps, event(first))
    assert result.min_kw["0.9"] < 0 < 10 < result.max_kw["0.9"]
    assert result.flags == ["few_like_days"]
    assert outcome.total_baseline_kw is None


def test_an_event_on_a_holiday_that_the_site_works_is_measured_as_on_a_working_day():
    called = event(MONDAY + 24 * DAY + 13 * HOUR)

    def verified(closures):
        site = config(forecast={"closures": closures})
        history = history_of(office(25, events=[called]), site)
        history.set_disturbances([Disturbance(called.start_s, called.end_s, called.end_s)])
        return Verification.of(
            called, history, fit_thermal(history, history.end, site.site), EventLog(0)
        )

    usual, holiday = verified([]), verified(["2026-06-10", "2026-06-16", "2026-06-25"])
    assert (usual.is_worked_holiday, holiday.is_worked_holiday) == (False, True)
    assert holiday.outcome.delivered_kw == pytest.approx(usual.outcome.delivered_kw)


def test_a_pre_cooling_and_its_shed_are_each_measured_against_a_day_with_neither():
    steps = changed(office(31), START - 3 * HOUR, START, lambda kw: kw + 15)
    steps = changed(steps, START, START + 2 * HOUR, lambda kw: kw - 25)
    lead_in, shed = event(START - 3 * HOUR, 3, -1), event(START, 2)
    first, second = (
        result_of(steps, a, others=[b])[0] for a, b in ((lead_in, shed), (shed, lead_in))
    )
    assert (first.delivered_kw, second.delivered_kw) == pytest.approx((15, 25), abs=3)
    assert first.rebound is None


def wandering(seed):
    """A whole meter whose other loads come and go over hours."""
    steps, rng = office(31, seed=seed), np.random.default_rng(seed)
    noise = np.convolve(rng.normal(0, 4, len(steps)), 0.9 ** np.arange(50))
    return [
        Step(s.start, {"total_kw": s.values["total_kw"] + kw})
        for s, kw in zip(steps, noise, strict=False)
    ]


def test_the_load_after_an_event_makes_its_result_nearer_the_truth():
    errors = []
    for seed in range(20):
        steps = changed(wandering(seed), START, START + 4 * HOUR, lambda kw: kw - 10)
        steps = changed(steps, START + 4 * HOUR, START + 5 * HOUR, lambda kw: kw + 5)
        cut = [step for step in steps if step.start < START + 4 * HOUR]
        errors.append([result_of(s, event(START, 4))[0].delivered_kw - 10 for s in (steps, cut)])
    with_rebound, without = np.abs(errors).mean(axis=0)
    assert with_rebound < 0.85 * without


def test_a_home_measures_its_first_weekend_event_by_its_working_days():
    home = [
        Step(MONDAY + n * HOUR, {"total_kw": 50 + 20 * np.sin(n * np.pi / 12)}) for n in range(168)
    ]
    start = MONDAY + 6 * DAY + 4 * HOUR
    result, outcome = result_of(
        changed(home, start, start + HOUR, lambda kw: kw - 9), event(start, 1)
    )
    assert result.delivered_kw == pytest.approx(9, abs=0.1)
    assert outcome.error_kw < 1
