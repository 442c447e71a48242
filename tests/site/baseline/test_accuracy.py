import numpy as np
import pytest

from flexedge.site.baseline.accuracy import AccuracyMonitor, DriftDetector
from flexedge.site.baseline.samples import SampledSteps, ScoredHours
from flexedge.stats.quantiles import NORMAL_SCORES
from support.sites import HOUR


def alarms(daily_errors):
    detector = DriftDetector()
    return [
        day
        for day, error in enumerate(daily_errors)
        for _ in range(24)
        if detector.learn(error, day, working=day % 7 < 5)
    ]


def watched(daily_errors, profile_error=10.0):
    """A watch on a forecast of zero, where the load is each day's error."""
    watch, one = AccuracyMonitor(), np.ones(1)
    for hour, error in enumerate(np.repeat(daily_errors, 24)):
        terms = np.array([[error + profile_error]])
        entries = SampledSteps(one, one, 0 * one, terms, one, NORMAL_SCORES[None])
        hours = ScoredHours(np.array([hour * HOUR]), np.array([hour]), one[None])
        watch.learn(entries, error * one, hours, working=one > 0)
    return watch


def test_a_year_of_usual_errors_with_quiet_weekends_raises_no_alarm():
    errors = np.random.default_rng(0).lognormal(0, 0.4, 365)
    errors[np.arange(365) % 7 >= 5] *= np.random.default_rng(1).lognormal(-6, 2, 104)
    assert alarms(errors) == []


def test_two_dreadful_days_are_no_drift_but_three_are():
    assert alarms([1] * 21 + [50] * 2 + [1] * 5) == []
    assert alarms([1] * 21 + [50] * 3 + [1] * 5) == [24]


def test_a_lasting_rise_of_errors_is_one_alarm():
    assert alarms([1] * 21 + [5] * 40) == [24]


def test_retraining_is_advised_two_weeks_after_drift_and_only_for_a_trained_model():
    errors = [1] * 10 + [5] * 4 + [1] * 15
    assert watched(errors[:20]).retrain_reason(trained_on_site=True) is None
    assert "changed" in watched(errors).retrain_reason(trained_on_site=True)
    assert watched(errors).retrain_reason(trained_on_site=False) is None


def test_retraining_is_advised_after_four_weeks_behind_the_plain_profile():
    assert watched([1] * 27, profile_error=0.5).retrain_reason(False) is None
    assert "worse" in watched([1] * 29, profile_error=0.5).retrain_reason(False)


def test_coverage_and_skill_are_those_of_the_published_bounds():
    watch = watched([0.5, 1.5], profile_error=4)
    assert list(watch.coverage().values()) == pytest.approx([0.5, 0.5, 0.5, 1, 1])
    assert watch.skill() == pytest.approx(0.75)
