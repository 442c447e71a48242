from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexedge.site.baseline.analogs import LIKENESS, LOAD
from flexedge.site.baseline.days import HORIZON_H, YEAR_H, HourlyHistory
from flexedge.site.baseline.features import SEQUENCE_H, build_features
from flexedge.timeline.calendar import Calendar
from support.sites import HOUR, MONDAY

pytestmark = pytest.mark.filterwarnings("error")
ORIGIN = 900


def building(start=MONDAY, zone="UTC", country=None, noise=1.0):
    rng, calendar = np.random.default_rng(0), Calendar(ZoneInfo(zone), country)
    times = start + HOUR * np.arange(1100)
    hours, working = calendar.hours(times), calendar.working(calendar.days(times))
    load = 10 + 40 * (working & (hours >= 8) & (hours < 18)) + noise * rng.normal(size=1100)
    signals = {name: rng.normal(20, 4, 1100) for name in ("outdoor_temp_c", "solar_wm2")}
    return HourlyHistory.of(start, load, signals, calendar)


def test_nothing_at_or_after_the_origin_is_read():
    whole = building()
    cut = {name: series[:ORIGIN] for name, series in whole.signals.items()}
    blind = replace(whole, load=whole.load[:ORIGIN], signals=cut)
    one, other = (build_features(b, ORIGIN, ["solar_wm2"]) for b in (whole, blind))
    for name, values in vars(one).items():
        assert np.array_equal(values, getattr(other, name)), name


def test_a_building_a_thousand_times_larger_looks_the_same():
    small = building()
    one, other = (build_features(replace(small, load=k * small.load), ORIGIN) for k in (1, 1000))
    for name in ("future", "analogs", "run_ups"):
        assert getattr(other, name) == pytest.approx(getattr(one, name), abs=1e-4)
    assert other.scale_kw == pytest.approx(1000 * one.scale_kw)


@pytest.mark.parametrize("change", [(2026, 3, 29), (2026, 10, 25)])
def test_the_profile_follows_the_wall_clock_across_a_clock_change(change):
    start = int(datetime(*change, tzinfo=UTC).timestamp()) - ORIGIN * HOUR
    berlin = building(start, "Europe/Berlin", noise=0)
    expected = berlin.load[ORIGIN : ORIGIN + HORIZON_H]
    features = build_features(berlin, ORIGIN)
    assert features.reference_kw == pytest.approx(expected, abs=0.1)
    assert features.analogs[:, LOAD, [6, 13, 20]] == pytest.approx(0, abs=0.05)


def test_an_analog_says_how_alike_its_day_is_and_is_blank_where_it_is_not_known():
    noon_on_wednesday = 37 * 24 + 12
    likeness = build_features(building(), noon_on_wednesday).analogs[:, LIKENESS]
    assert likeness[0, :7].tolist() == [2, 2, 1, 1, 2, 2, 3]
    assert not likeness[0, 37:].any()
    assert not likeness[24:, 0].any()


def test_last_year_is_52_weeks_back_on_the_wall_clock():
    calendar, hours = Calendar(ZoneInfo("Europe/Berlin")), np.arange(2 * YEAR_H)
    local = calendar.local(MONDAY + HOUR * hours) // HOUR
    hourly = HourlyHistory.of(MONDAY, local * 1.0, {}, calendar)
    assert np.isnan(hourly.last_year[:YEAR_H]).all()
    assert set((hourly.local_hours - hourly.last_year)[~np.isnan(hourly.last_year)]) == {YEAR_H}
    assert np.isnan(hourly.last_year[YEAR_H:]).sum() <= 1


def test_a_public_holiday_is_expected_to_be_like_a_day_off():
    thanksgiving = int(datetime(2026, 11, 26, tzinfo=UTC).timestamp())
    features = build_features(building(thanksgiving - ORIGIN * HOUR, country="US"), ORIGIN)
    assert features.reference_kw[[12, 36]] == pytest.approx([10, 50], abs=2)


@pytest.mark.parametrize("known", [slice(899, 900), slice(70, 71), slice(0, 900, 7), slice(0, 900)])
@pytest.mark.parametrize("level", [0.0, -5.0, 1e7])
def test_any_scrap_of_history_gives_finite_inputs_of_one_shape(known, level):
    usual, load = building(), np.full(1100, np.nan)
    load[known] = level
    features = build_features(replace(usual, load=load, signals={}), ORIGIN, ["occupancy"])
    assert features.future.shape == build_features(usual, ORIGIN).future.shape
    assert features.past.shape == (SEQUENCE_H, 7)
    assert all(np.isfinite(values).all() for values in vars(features).values())
    assert features.reference_kw == pytest.approx(level)
    assert features.scale_kw > 0


@pytest.mark.parametrize(("columbus_day_kw", "veterans_day_kw"), [(50, 50), (10, 10), (np.nan, 50)])
def test_a_lesser_holiday_follows_the_one_before_it(columbus_day_kw, veterans_day_kw):
    veterans_day = int(datetime(2026, 11, 11, tzinfo=UTC).timestamp())
    office = building(veterans_day - ORIGIN * HOUR, country="US")
    columbus_day = ORIGIN - 30 * 24
    office.load[columbus_day + 8 : columbus_day + 18] = columbus_day_kw
    assert build_features(office, ORIGIN).reference_kw[12] == pytest.approx(veterans_day_kw, abs=2)


def test_a_holiday_that_was_worked_does_not_spoil_the_weekend():
    saturday = int(datetime(2026, 5, 2, tzinfo=UTC).timestamp())
    office = building(saturday - ORIGIN * HOUR, country="DE")
    office.load[ORIGIN - 16 : ORIGIN - 6] = 50
    assert build_features(office, ORIGIN).reference_kw[12] == pytest.approx(10, abs=2)


def test_no_load_gives_no_features():
    assert build_features(replace(building(), load=np.full(1100, np.nan)), ORIGIN) is None
