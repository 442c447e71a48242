import numpy as np
import pytest

from flexedge.site.battery.envelope import rise
from flexedge.site.battery.samples import ENOUGH, Samples, fit_pace, fit_recovery_per_h

STEP_H = 0.25


def course(c_per_kw, kw, leak_per_h=0.0):
    """A request of two hours and two hours of nothing: the degrees moved, and the power."""
    middles_h = STEP_H * (np.arange(16) + 0.5)
    shape = rise(middles_h, leak_per_h) - rise(np.maximum(middles_h - 2, 0), leak_per_h)
    return c_per_kw * kw * shape, np.where(middles_h < 2, kw, 0.0)


def taught(*events):
    samples = Samples()
    for c_per_kw, kw, *leak in events:
        samples.add(kw < 0, *course(c_per_kw, kw, *leak), 8, STEP_H, np.nan)
    return samples


def test_a_sample_is_the_displacement_over_the_energy_as_in_equation_7():
    moved_c, change_kw = course(0.07, -10)
    pace, missed = fit_pace(moved_c, change_kw, 8, STEP_H, 0)
    assert pace == pytest.approx(moved_c[-1] / (change_kw.sum() * STEP_H))
    assert missed == pytest.approx(0)


def test_a_missing_temperature_does_not_bend_a_sample():
    moved_c, change_kw = course(0.07, -10)
    moved_c[6] = np.nan
    assert fit_pace(moved_c, change_kw, 8, STEP_H, 0)[0] == pytest.approx(0.07)


@pytest.mark.parametrize("leak_per_h", [0, 0.5, 2])
def test_the_leak_is_found_from_the_shape_of_events(leak_per_h):
    response = taught(*[(0.05, -10, leak_per_h)] * ENOUGH).response(1.0)
    assert response.leak_per_h == leak_per_h
    assert response.shed_c_per_kw == pytest.approx([0.05] * ENOUGH)


def test_shed_and_absorb_keep_their_own_samples():
    samples = taught(*[(0.05, -10), (0.02, 10)] * ENOUGH)
    assert samples.enough
    assert samples.response(1.0).shed_c_per_kw.max() == pytest.approx(0.05)
    assert samples.response(1.0).absorb_c_per_kw.max() == pytest.approx(0.02)


def test_one_event_replaces_the_rc_model_but_is_not_taken_for_the_worst_case():
    samples = taught((0.05, -10))
    response = samples.response(1.0)
    assert not samples.enough
    assert np.median(response.shed_c_per_kw) == pytest.approx(0.05)
    assert 0.075 < response.shed_c_per_kw.max() < response.absorb_c_per_kw.max()


def test_a_temperature_that_moved_the_wrong_way_is_no_sample():
    assert len(taught((-0.05, -10))) == 0


def test_old_events_give_way_to_new_ones_of_their_direction():
    response = taught((0.3, 10), (0.9, -10), *[(0.05, -10)] * 40).response(1.0)
    assert response.shed_c_per_kw.max() == pytest.approx(0.05)
    assert np.median(response.absorb_c_per_kw) == pytest.approx(0.3)


def test_recovery_solves_equation_8():
    since_end_h = np.maximum(STEP_H * (np.arange(9) - 0.5), 0)
    displaced_c = -2 * np.exp(-1.5 * since_end_h)
    displaced_c[-2:] = 0.15, -0.3  # Wobbles after it has settled are not recovery.
    displaced_c[6] = -0.1
    assert fit_recovery_per_h(displaced_c, STEP_H, 0.2) == pytest.approx(1.5)


@pytest.mark.parametrize("displaced_c", [[0.1, 0.05, 0], [np.nan, 1, 0.5], [2.0]])
def test_there_is_no_recovery_rate_without_a_displacement_to_follow(displaced_c):
    assert np.isnan(fit_recovery_per_h(np.array(displaced_c), STEP_H, 0.2))
