import numpy as np
import pytest

from flexedge.site.baseline.conformal import AT_REST, LEAD_BUCKETS_H, Calibrator, starting_residuals
from flexedge.stats.quantiles import LEVELS, NORMAL_SCORES, QUANTILES, conformal_ranks
from support.baselines import held

RAW = NORMAL_SCORES[None]


def calibrated(loads, buckets, calibrator=None):
    """What is published for each row of `loads`, an hour apart, by a model that says N(0, 1)."""
    calibrator, buckets, published = calibrator or Calibrator(), np.array(buckets), []
    raw = RAW.repeat(len(buckets), axis=0)
    for hour, load in enumerate(loads):
        hours, shares = np.full(len(buckets), hour % 24), np.full(len(buckets), 1 / len(buckets))
        published.append(calibrator.predict(raw, buckets, hours))
        calibrator.learn(published[-1], load, buckets, hours, shares)
    return np.array(published)


def test_each_tail_takes_the_finite_sample_rank():
    assert conformal_ranks(39, QUANTILES)[[0, 1, -2, -1]].tolist() == [1, 2, 38, 39]
    assert conformal_ranks(100, QUANTILES)[[1, -2]].tolist() == [5, 96]


def test_every_level_holds_at_each_lead_although_the_model_is_wrong_about_both():
    loads = np.random.default_rng(0).standard_t(4, (3000, 2)) * [0.3, 3]
    published = calibrated(loads, [0, 4])
    for lead in range(2):
        coverage = [held(published[720:, lead], loads[720:, lead], level) for level in LEVELS]
        assert coverage == pytest.approx(LEVELS, abs=0.02)


def test_each_tail_gets_half_the_misses_of_skewed_errors():
    loads = np.random.default_rng(1).exponential(2, (3000, 1)) - 2 * np.log(2)
    published = calibrated(loads, [0])[720:, 0]
    assert (loads[720:, 0] < published[:, 1]).mean() == pytest.approx(0.05, abs=0.012)
    assert (loads[720:, 0] > published[:, -2]).mean() == pytest.approx(0.05, abs=0.012)


def test_restless_hours_of_the_day_get_wider_bounds():
    restless = np.arange(3600) % 24 < 4
    loads = (np.random.default_rng(2).normal(size=3600) * np.where(restless, 2, 1))[:, None]
    published = calibrated(loads, [3])[:, 0]
    late = np.arange(3600) >= 1800
    assert held(published[late & restless], loads[late & restless, 0]) > 0.8
    assert held(published[late & ~restless], loads[late & ~restless, 0]) < 0.93


def test_coverage_is_back_within_two_weeks_of_errors_growing_fourfold_unseen_by_the_model():
    loads = np.random.default_rng(3).normal(size=(1400, 1))
    loads[700:] *= 4
    published = calibrated(loads, [3])[:, 0]
    assert held(published[1036:], loads[1036:, 0]) == pytest.approx(0.9, abs=0.04)


def test_wild_scores_of_a_plant_at_rest_do_not_widen_its_working_hours():
    loads = np.random.default_rng(4).normal(size=(600, 2)) * [1, 30]
    working = calibrated(loads, [3, AT_REST])[-1, 0]
    assert working == pytest.approx(NORMAL_SCORES, abs=0.5)


def test_starting_residuals_calibrate_the_first_forecast():
    loads = 2 * np.random.default_rng(5).normal(size=20_000)
    loads[::10] = np.nan
    seeds = starting_residuals(RAW.repeat(20_000, axis=0), loads, np.arange(20_000) % 25)
    assert [bool(window) for window in seeds] == (LEAD_BUCKETS_H < 25).tolist()
    first = Calibrator(seeds).predict(RAW, np.array([4]), np.array([0]))
    assert first[0] == pytest.approx(2 * NORMAL_SCORES, abs=0.3)


def test_bounds_that_are_right_already_lose_under_half_a_percent_of_pinball_loss():
    loads = np.random.default_rng(6).normal(size=(3000, 1))
    errors = [loads - table for table in (calibrated(loads, [3])[:, 0], RAW)]
    ours, raw = (np.maximum(QUANTILES * e, (QUANTILES - 1) * e).mean() for e in errors)
    assert ours < 1.005 * raw
