import math
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from flexedge.config.profile import ProfileSettings
from flexedge.site.profile.hplrb import decay, hplrb
from flexedge.site.thermal.model import USUAL_HVAC_SHARE
from flexedge.timeline.calendar import Calendar
from support.sites import DAY, HOUR, MONDAY, event

NOON = MONDAY + 12 * HOUR
RATED = {"load_ratio": 0.2, "feedback": 5}


def score(events, outcomes=(), now=NOON + DAY, zone="UTC", **settings):
    return hplrb(events, outcomes, now, Calendar(ZoneInfo(zone)), ProfileSettings(**settings))


def measured(delivered_kw, total_kw=100.0, hvac_kw=40.0, **fields):
    called = event(NOON, **fields)
    outcome = SimpleNamespace(
        event=called,
        delivered_kw=delivered_kw,
        total_baseline_kw=total_kw,
        hvac_baseline_kw=hvac_kw,
    )
    return [called], [outcome]


def test_an_event_has_faded_to_the_papers_value_after_twelve_weeks():
    assert round(decay(12, ProfileSettings().decay_per_week), 3) == 0.027
    assert round(score([event(NOON, **RATED)], now=NOON + 12 * 7 * DAY), 3) == 0.027


def test_an_event_counts_in_full_until_its_calendar_week_ends():
    events = [event(NOON, **RATED)]
    assert score(events, now=MONDAY + 7 * DAY - 1) == 1
    assert score(events, now=MONDAY + 7 * DAY) == pytest.approx(math.exp(-0.3))


@pytest.mark.parametrize(("zone", "weeks"), [("America/Chicago", 0), ("Asia/Tokyo", 1)])
def test_weeks_turn_at_the_sites_own_midnight(zone, weeks):
    at_utc_midnight = score([event(NOON, **RATED)], now=MONDAY + 7 * DAY, zone=zone)
    assert at_utc_midnight == pytest.approx(math.exp(-0.3 * weeks))


def test_weeks_are_counted_across_a_year_of_53():
    thirty_weeks = NOON + 30 * 7 * DAY  # Monday of week 53 of 2026.
    later = score([event(thirty_weeks, **RATED)], now=thirty_weeks + 7 * DAY)
    assert later == pytest.approx(math.exp(-0.3))


@pytest.mark.parametrize(
    ("notice", "weight"), [("day_ahead", 1), ("short_notice", 1.5), ("real_time", 2)]
)
def test_less_notice_earns_more(notice, weight):
    assert score([event(NOON, notice=notice, **RATED)]) == pytest.approx(weight)


def test_events_add_up_and_a_short_one_counts_in_part():
    events = [event(NOON, hours=0.1, **RATED), event(NOON + 3 * HOUR, hours=4, **RATED)]
    assert score(events) == pytest.approx(1.4)


def test_an_event_counts_only_once_it_has_ended():
    assert score([event(NOON, **RATED)], now=NOON + HOUR - 1) == 0
    assert score([event(NOON, **RATED)], now=NOON + HOUR) == 1


@pytest.mark.parametrize(
    ("committed_kw", "feedback"), [(None, 5), (0, 5), (10, 5), (20, 5), (25, 4), (25.1, 0)]
)
def test_an_unrated_event_is_rated_by_how_much_of_its_bid_it_kept(committed_kw, feedback):
    assert score(*measured(20, committed_kw=committed_kw)) == pytest.approx(0.2 * feedback)


def test_an_events_own_figures_come_before_measured_ones():
    assert score(*measured(20, committed_kw=50, load_ratio=0.5, feedback=3)) == 1.5
    assert score(*measured(20, feedback=0)) == 0


@pytest.mark.parametrize(
    ("delivered_kw", "total_kw", "expected"), [(-5, 100, 0), (None, 100, 0), (20, 0, 0), (20, 5, 5)]
)
def test_the_measured_ratio_stays_between_0_and_1(delivered_kw, total_kw, expected):
    assert score(*measured(delivered_kw, total_kw)) == expected


def test_an_event_that_waits_to_be_measured_adds_nothing():
    assert score([event(NOON), event(NOON + 2 * HOUR, load_ratio=0.3, committed_kw=9)]) == 0


def test_without_a_total_meter_the_hvac_is_taken_for_its_usual_share():
    assert score(*measured(20, total_kw=None)) == pytest.approx(5 * 0.5 * USUAL_HVAC_SHARE)


def test_each_default_is_a_setting():
    changed = {"notice_weights": (3, 1, 1), "full_duration_min": 120, "decay_per_week": 1}
    later = score([event(NOON, **RATED)], now=NOON + 7 * DAY, **changed)
    assert later == pytest.approx(1.5 / math.e)
    assert score(*measured(20, committed_kw=40), least_delivery=0.5) == pytest.approx(0.5)
    assert score(*measured(20), uncommitted_feedback=2) == pytest.approx(0.4)
