import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexedge.messages.topics import Incoming
from flexedge.state import decode, encode
from flexedge.stats.quantiles import MEDIAN
from flexedge.ui.latest import Range, best_of
from flexedge.ui.page import render as page
from flexedge.ui.page.record import judge, score
from flexedge.ui.page.svg import Chart, round_ticks
from flexedge.ui.snapshot import EventRow, Promised
from flexedge.ui.words import figure
from support.pages import HOSTILE, NOON, Watched, read, site_at_noon, watched_site
from support.sites import DAY, HOUR, MONDAY, config, new_agent, office

METER = {"signal": "hvac_kw", "topic": "meter/+", "unit": "kW"}


def offer_of(watched, *terms):
    offers = watched.last("capacity").offers
    return next(o for o in offers if (o.direction, o.step_c, o.duration_s) == terms)


@pytest.mark.parametrize(
    ("query", "terms", "level"),
    [
        ({}, ("shed", 2, HOUR), "0.9"),
        ({"step_c": 3, "confidence": 0.5, "duration_min": 120}, ("shed", 3, 2 * HOUR), "0.5"),
        ({"direction": "absorb", "step_c": 1, "confidence": 0.5}, ("absorb", 1, HOUR), "0.5"),
        ({"step_c": 2.8, "confidence": 0.93}, ("shed", 3, HOUR), "0.95"),
        ({"step_c": "nan", "confidence": "<b>", "direction": "up"}, ("shed", 2, HOUR), "0.9"),
    ],
)
def test_it_shows_the_published_offer_nearest_to_the_readers_choice(query, terms, level):
    site = watched_site()
    offer = offer_of(site, *terms)
    text = read(site.snapshot, "now", **query)
    assert f"Can {terms[0]} now" in text
    assert f"Likely {figure(offer.median_kw[0])}, at most {figure(offer.max_kw[level][0])}" in text
    least_kw = offer.min_kw[level][0]
    assert (f"at least {figure(least_kw)} kW" if least_kw > 0.005 else "Nothing sure") in text


@settings(max_examples=15)
@given(st.dictionaries(st.sampled_from(["step_c", "confidence", "duration_min"]), st.floats()))
def test_no_number_in_a_link_breaks_the_page(query):
    assert "Can shed now" in read(watched_site().snapshot, "now", **query)


def test_the_least_figure_is_said_to_be_reached_with_one_tail_missing():
    assert "19 times in 20" in read(watched_site().snapshot, "offers")
    assert "3 times in 4" in read(watched_site().snapshot, "offers", confidence=0.5)


def test_where_nothing_is_sure_the_best_time_is_the_likeliest_and_not_an_idle_one():
    offered = {0: Range(0, 0, 0), 1: Range(-1, 20, 60), 2: Range(-0.1, 2, 7)}
    assert best_of(offered)[0] == 1
    assert best_of(offered | {3: Range(5, 8, 11)})[0] == 3
    assert best_of({0: offered[0]}) is None


def test_between_thinned_series_now_moves_on_through_the_last_one():
    site = site_at_noon(publish={"every_min": 360}).advance(NOON + 5 * HOUR)
    likely_kw = offer_of(site, "shed", 2, HOUR).median_kw
    assert figure(likely_kw[5]) != figure(likely_kw[0])
    assert f"Likely {figure(likely_kw[5])}," in read(site.snapshot, "now")


def test_an_expired_offer_is_not_shown():
    site = site_at_noon()
    site.clock.time = NOON + 2 * HOUR
    site.watch.refresh()
    assert "No offer" in read(site.snapshot, "now")
    assert "expired" in read(site.snapshot, "offers")
    assert "Last known load" in read(site.snapshot, "drawn")


def test_the_track_record_gives_what_each_result_said():
    site = watched_site()
    result, text = site.last("result"), read(site.snapshot, "record")
    least_kw, most_kw = result.promised.min_kw["0.9"], result.promised.max_kw["0.9"]
    assert f"{figure(least_kw)} to {figure(most_kw)} {figure(result.delivered_kw)}" in text
    assert "bid 9.0 kW" in text
    assert "<b>clash</b>': it overlaps 'booked'" in text
    assert "today 15:00 Set point raised by 2 °C for 1 h" in read(site.snapshot, "next")
    real = " ".join(f"{100 * share:.0f} %" for share in site.last("status").coverage.values())
    assert f"Stated 50 % 70 % 80 % 90 % 95 % Real {real}" in text


def test_the_track_record_survives_a_restart():
    before = watched_site()
    agent = new_agent(before.core.config)
    for name, part in before.core.parts().items():
        agent.parts()[name].restore(decode(encode(part.state())))
    agent.resume([])
    after = Watched(agent, NOON).advance(NOON)
    assert " of 2 " in read(after.snapshot, "kept")
    assert read(after.snapshot, "kept") == read(before.snapshot, "kept")


def test_only_events_with_a_promise_and_a_measurement_are_scored():
    promised = Promised(10, {"0.9": 6}, {"0.9": 14})
    row = EventRow("e", 0, HOUR, "shed", promised, True, None)
    rows = [row._replace(delivered_kw=kw) for kw in (4, 6, 17, None)]
    rows += [row._replace(promised=None, delivered_kw=5), row._replace(is_verified=False)]
    verdicts = [judge(one, 0.9, DAY) for one in rows]
    assert [verdict.text for verdict in verdicts] == [
        "2.0 kW short",
        "As promised",
        "More than promised",
        "The meter missed it",
        "No offer matched it",
        "Measuring",
    ]
    assert score(verdicts) == (3, 2, 1, 0.9)


def test_past_steps_show_the_forecast_that_was_published_for_them():
    site = watched_site()
    trace = site.snapshot.trace
    baselines = [m.payload for m in site.said if m.topic.endswith("/baseline")][-25:]
    assert trace.start == NOON - DAY
    published_kw = [baseline.median_kw[0] for baseline in baselines]
    assert trace.quantiles[:25, MEDIAN] == pytest.approx(published_kw, abs=1e-3)
    measured_kw = site.core.site.history.series("hvac_kw", NOON - DAY, NOON)
    assert trace.load_kw[:24] == pytest.approx(measured_kw)
    assert "hindsight" not in read(site.snapshot, "load")


def test_after_a_start_the_day_just_gone_has_a_forecast_that_is_called_hindsight():
    snapshot = site_at_noon().snapshot
    assert np.isfinite(snapshot.trace.quantiles).all()
    assert "hindsight" in read(snapshot, "load")


def test_watching_changes_neither_an_old_snapshot_nor_what_the_site_publishes():
    site = site_at_noon()
    old, shown = site.snapshot, page.render(site.snapshot, {})
    unwatched = new_agent(config())
    for step in office(10)[: (NOON - MONDAY) // HOUR]:
        unwatched.site.history.put(step)
    assert unwatched.advance(NOON) == site.said
    site.said.clear()
    assert unwatched.advance(NOON + HOUR) == site.advance(NOON + HOUR).said
    assert page.render(old, {}) == shown


def test_a_new_site_says_what_it_waits_for():
    site = Watched(new_agent(config(input=[METER])), NOON)
    assert "Starting" in read(site.snapshot)
    site.advance(NOON)
    assert "flexedge import" in read(site.snapshot, "offers")
    assert "never Waiting" in read(site.snapshot, "inputs")


def test_a_stale_input_is_named_with_its_cure_and_clears_before_the_next_step():
    site = site_at_noon(input=[METER])
    site.core.receive(Incoming("meter/<i>a", b"41", NOON))
    site.show([site.core.status(NOON, True, ["uplink_down"])])
    site.clock.time = NOON + 1200
    site.watch.refresh()
    assert "2 problems" in read(site.snapshot)
    assert "The meter is silent" in read(site.snapshot, "problems")
    assert "further down: HVAC load." in read(site.snapshot, "problems")
    assert "meter/<i>a has gone silent. Check the device's power" in read(site.snapshot, "inputs")

    site.core.receive(Incoming("meter/<i>a", b"42", NOON + 1230))
    site.clock.time = NOON + 1240
    site.watch.refresh()
    assert "10 s ago Fine" in read(site.snapshot, "inputs")
    assert [flag.name for flag in site.snapshot.latest.problems()] == ["uplink_down"]


def test_a_hung_daemon_is_not_called_well():
    html = page.render(watched_site().snapshot, {}, healthy=False)
    assert "has stopped working" in html
    assert "All is well" not in html


def test_text_from_events_and_settings_stays_text():
    snapshot = watched_site().snapshot
    assert not re.search(r"<(script|img|b)\b", page.render(snapshot, {}))
    assert HOSTILE in read(snapshot, "record")
    assert HOSTILE[:25] in read(snapshot, "profile")


@pytest.mark.parametrize(
    "site",
    [
        {"signals": ["total_kw"]},
        {"step_s": 300, "forecast": {"horizon_h": 48}},
        {"forecast": {"horizon_h": 1}},
        {"offer": {"confidence": [0.6], "step_c": [1.5]}, "battery": {"risk": [1]}},
        {"site": {"comfort_c": [23.9, 24.1], "mode": "heating"}},
    ],
    ids=json.dumps,
)
def test_unusual_sites_get_a_page_with_no_gap_in_its_numbers(site):
    html = page.render(site_at_noon(**site).snapshot, {})
    assert html.count("<svg class=") >= 2
    assert not re.search(r"\b(nan|inf)\b|None(?!<)", html)


def test_times_are_local():
    snapshot = replace(watched_site().snapshot, zone=ZoneInfo("Asia/Kolkata"))
    assert "As of Wed 10 Jun, 17:30 IST" in read(snapshot)
    assert "today 20:30" in read(snapshot, "next")
    assert re.search(r"Least kW Likely kW Most kW today 17:30 ", read(snapshot, "offers"))


@pytest.mark.parametrize(("day", "hours"), [((3, 8), 23), ((11, 1), 25)])
def test_the_time_axis_follows_a_change_of_the_clock(day, hours):
    midnight = datetime(2026, *day, tzinfo=ZoneInfo("America/Chicago"))
    start = midnight.astimezone(UTC).timestamp()
    chart = Chart((start, start + 50 * HOUR), (0, 1))
    chart.time_axis(midnight.tzinfo)
    places = re.findall(r'x="([\d.]+)%"[^>]*>00:00<', chart.svg(""))
    assert [float(place) for place in places[:2]] == [0, 2 * hours]


@given(st.floats(-1e9, 1e9), st.floats(0, 1e9))
def test_an_axis_holds_its_values_in_a_few_round_steps(low, reach):
    ticks = round_ticks(low, low + reach)
    assert 2 <= len(ticks) <= 8
    assert 0 in ticks
    assert ticks[0] <= low + 1e-3
    assert ticks[-1] >= low + reach - 1e-3
