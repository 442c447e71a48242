import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flexedge.site.screening.loads import LoadScreen, MeterFault

DAYS = 28
WORKING = np.arange(DAYS) % 7 < 5
NO_WEATHER = np.full(DAYS, np.nan)


def load(low=20.0, high=100.0):
    """[days, hours] of an office, from a Monday."""
    is_open = WORKING[:, None] & (np.abs(np.arange(24) - 12.5) < 6)
    return np.where(is_open, high, low) * np.random.default_rng(0).lognormal(0, 0.03, (DAYS, 24))


def sun(peak_kw):
    return peak_kw * np.maximum(np.cos((np.arange(24) - 12) * np.pi / 12), 0)


def judge(kw, hvac=False, disturbed=None, closed=()):
    disturbed = np.zeros(kw.shape, bool) if disturbed is None else disturbed
    is_closed = np.isin(np.arange(DAYS), closed)
    return LoadScreen(kw, hvac, disturbed, WORKING & ~is_closed, is_closed)


def found(kw, **more):
    """The hours, counted from the start, that have each fault."""
    faults = judge(kw, **more).faults.ravel()
    return {MeterFault(f): np.flatnonzero(faults == f).tolist() for f in set(faults) - {0}}


def hours(first, end=DAYS * 24):
    return list(range(first, end))


def changed(kw, first, end, values):
    kw.ravel()[first:end] = values
    return kw


@pytest.mark.parametrize("hvac", [False, True])
@pytest.mark.parametrize("first", [0, 21 * 24 + 10])
def test_a_reversed_clamp_is_found_from_its_first_step(hvac, first):
    kw = load()
    kw.ravel()[first:] *= -1
    assert found(kw, hvac=hvac) == {MeterFault.REVERSED: hours(first)}


def test_a_clamp_that_was_turned_an_hour_ago_does_not_wait_for_the_night():
    kw = changed(load(), 21 * 24 + 12, None, np.nan)
    kw[21, 10:12] *= -1
    assert found(kw) == {MeterFault.REVERSED: hours(21 * 24 + 10, 21 * 24 + 12)}


def test_a_reversed_meter_with_panels_is_wrong_at_noon_too():
    assert len(found(sun(150) - load())[MeterFault.REVERSED]) == DAYS * 24


@pytest.mark.parametrize("hvac", [False, True])
@pytest.mark.parametrize("noise_kw", [0, 0.2])
def test_a_flat_line_is_found(hvac, noise_kw):
    kw = load()
    kw[22:] = noise_kw * np.random.default_rng(1).uniform(-1, 1, (6, 24))
    assert found(kw, hvac=hvac) == {MeterFault.FLAT: hours(22 * 24)}


def test_a_logger_that_repeats_its_last_value_is_found():
    kw = changed(load(), 21 * 24 + 12, 24 * 24, 97.5)
    assert found(kw) == {MeterFault.FLAT: hours(21 * 24 + 13, 24 * 24)}


@pytest.mark.parametrize(("low_kw", "hvac"), [(20, False), (20, True), (0, True)])
def test_zeros_and_the_lump_that_makes_up_for_them_are_both_left_out(low_kw, hvac):
    kw, first, end = load(low_kw), 15 * 24 + 9, 17 * 24 + 9
    kw.ravel()[end] += kw.ravel()[first:end].sum()
    assert found(changed(kw, first, end, 0), hvac=hvac) == {
        MeterFault.FLAT: hours(first, end),
        MeterFault.LUMP: [end],
    }


@pytest.mark.parametrize("full_kw", [655.36, 4294967.296])
def test_an_export_that_is_sent_unsigned_is_found(full_kw):
    kw = load() - sun(60)
    wrapped = found(kw % full_kw)
    assert wrapped == {MeterFault.UNSIGNED: np.flatnonzero(kw < 0).tolist()}


@pytest.mark.parametrize(
    ("kw", "hvac"),
    [
        pytest.param(load(), False, id="an office"),
        pytest.param(load() - sun(150), False, id="panels that export"),
        pytest.param(load(0), True, id="a plant that is off at night"),
        pytest.param(changed(load(0), 0, 20 * 24, 0), True, id="the season starts"),
        pytest.param(load() * np.linspace(1, -0.4, DAYS).clip(0)[:, None], True, id="it ends"),
        pytest.param(np.zeros((DAYS, 24)), True, id="a plant that has never run"),
        pytest.param(np.full((DAYS, 24), 40.0), False, id="a constant load"),
        pytest.param(load(0) * (np.arange(24) % 2), True, id="a plant that cycles"),
    ],
)
def test_a_true_load_is_left_alone(kw, hvac):
    assert found(kw, hvac=hvac) == {}


def test_an_event_or_a_closure_may_stop_the_plant():
    kw = changed(load(), 22 * 24 + 13, 22 * 24 + 16, 0)
    assert found(kw, hvac=True, disturbed=kw == 0) == {}
    assert found(changed(load(), 22 * 24, 25 * 24, 0), hvac=True, closed=[22, 23, 24]) == {}


@pytest.mark.parametrize("factor", [0.3, 2.5])
def test_a_day_is_odd_until_another_is_like_it(factor):
    kw = load()
    kw[16] *= factor
    assert np.flatnonzero(judge(kw).odd_days(NO_WEATHER)).tolist() == [16]
    kw[22] *= factor
    assert not judge(kw).odd_days(NO_WEATHER).any()


def test_the_hottest_day_is_not_odd():
    kw, outdoor_c = load(), np.full(DAYS, 22.0)
    kw[16] *= 2.5
    outdoor_c[16] = 31
    assert not judge(kw).odd_days(outdoor_c).any()


@given(
    arrays(float, (DAYS, 24), elements=st.sampled_from([np.nan, 0, -5, 0.01, 50, 655, 1e9])),
    st.booleans(),
)
def test_only_known_steps_are_doubted(kw, hvac):
    screen = judge(kw, hvac)
    assert not screen.faults[np.isnan(kw)].any()
    assert screen.odd_days(NO_WEATHER).sum() <= 2
