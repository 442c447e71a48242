import re

import pytest

from flexedge.ui import words
from flexedge.ui.latest import Latest
from flexedge.ui.status import describe
from support import fleets
from support.pages import HOSTILE, NOON, Watched, fleet_of, watched_site
from support.sites import (
    DAY,
    HOUR,
    MONDAY,
    config,
    event,
    flexedge,
    new_agent,
    settings,
    write_toml,
)


def report(watched, now=NOON, level=0.9):
    latest = Latest().after(watched.core.id, watched.said)
    text, is_well = describe(watched.core.config, latest, level, now)
    return re.sub(" +", " ", text), is_well


def test_it_lists_the_offers_at_the_level_asked():
    site = watched_site()
    text, is_well = report(site, level=0.5)
    offer = site.last("capacity").offers[0]
    now = words.span(offer.min_kw["0.5"][0], offer.max_kw["0.5"][0])
    assert is_well
    assert text.startswith("b is online, and all is well")
    assert f"shed 1 °C, 1 h {now}" in text
    assert "today 15:00, +2 °C for 1 h (booked)" in text


def test_it_gives_each_problem_its_cure_and_no_terminal_code():
    sources = [{"signal": "hvac_kw", "topic": "meter", "unit": "kW"}]
    site = Watched(new_agent(config(input=sources)), NOON)
    site.core.take_event(event(NOON + HOUR, id=HOSTILE), NOON)
    text, is_well = report(site.advance(NOON))
    assert not is_well
    assert "(stale_meter)\n Check that the meter has power" in text
    assert "! HVAC load: no reading yet." in text
    assert "\\u001b[2J" in text
    assert "\x1b" not in text


def test_an_old_status_is_not_passed_off_as_current():
    text, is_well = report(watched_site(), NOON + 3 * DAY)
    assert not is_well
    assert "b is silent: its last status came 3 days ago" in text
    assert "kW" not in text


def test_a_fleet_names_a_bounded_number_of_absent_members():
    gone = (fleets.status(f"s{number}", online=False) for number in range(25))
    text, _ = report(fleet_of(30).hear("status", *gone).advance(MONDAY + HOUR), MONDAY + HOUR)
    assert "The total holds 5 members, with 5 buildings." in text
    assert text.count("Offline") == 20
    assert "and 5 more" in text


@pytest.mark.parametrize(
    ("held", "code", "said"), [(None, 1, "has left no status"), ("ON", 2, "what else publishes")]
)
def test_the_command_says_when_the_broker_holds_no_status(
    tmp_path, broker, watcher, held, code, said
):
    if held:
        watcher.publish("flexedge/v1/b/status", held, retain=True)
    path = write_toml(tmp_path / "site.toml", settings(broker={"url": broker.url}))
    result = flexedge("status", "--config", path)
    assert (result.exit_code, said in result.output) == (code, True)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.004, "0"), (-0.004, "0"), (0.25, "0.25"), (-3.14, "−3.1"), (99.96, "100"), (4321, "4,321")],
)
def test_a_figure_has_about_three_digits(value, text):
    assert words.figure(value) == text
