import json

import numpy as np
import pytest

from flexedge.config.inputs import check_filter
from flexedge.messages.topics import Incoming, covers
from flexedge.messages.weather import WEATHER_TOPIC, FetchReport
from flexedge.state import decode, encode
from support.open_meteo import reply, weather_table
from support.sites import DAY, HOUR, MONDAY, config, new_agent

SENSOR = {"signal": "outdoor_temp_c", "topic": "roof", "field": "c", "time": "t"}
START = MONDAY + 2 * HOUR
GOOD = reply(MONDAY - 2 * DAY, MONDAY + 4 * DAY)


def agent_with(*inputs, **weather):
    agent = new_agent(config(input=list(inputs), weather=weather_table(**weather)))
    agent.advance(START)
    return agent


def call(agent, now, body=GOOD, **failure):
    source = agent.config.weather.source
    outcome = (
        FetchReport("failed", source, **failure)
        if failure
        else FetchReport("answered", source, body)
    )
    for report in (FetchReport("asked", source), outcome):
        agent.receive(Incoming(WEATHER_TOPIC, report.payload(), now))
    return (agent.weather_service.due - now) / 60


def temperatures(agent, now):
    """By the hour, those that go to the store."""
    agent.advance(now)
    steps = [step for step in agent.drain_steps() if "outdoor_temp_c" in step.values]
    return {(start - MONDAY) // HOUR: values["outdoor_temp_c"] for start, values in steps}


def ahead(agent, *hours):
    return agent.site.weather.over("outdoor_temp_c", MONDAY + HOUR * np.array(hours), HOUR).tolist()


def measure(agent, hour, celsius, arrival):
    for minute in range(0, 30, 10):
        payload = json.dumps({"t": MONDAY + hour * HOUR + 60 * minute, "c": celsius})
        agent.receive(Incoming("roof", payload.encode(), arrival))


def test_one_reply_serves_the_steps_that_end_and_the_forecast():
    agent = agent_with()
    assert call(agent, START) == 60
    assert temperatures(agent, START + 2 * HOUR + 5) == {2: 2.5, 3: 3.5}
    assert temperatures(agent, START + 2 * HOUR + 9) == {}
    assert ahead(agent, 10, 60) == [10.5, 12.5]


def test_a_local_sensor_comes_first_also_when_it_is_late():
    agent = agent_with(SENSOR | {"hold_min": 20})
    call(agent, START)
    measure(agent, 2, 30, START + 1800)
    assert temperatures(agent, START + 2 * HOUR) == {2: 30, 3: 3.5}
    assert agent.site.history.series("wind_ms", START, START + HOUR) == [5]
    measure(agent, 3, 31, START + 2 * HOUR + 5)
    assert temperatures(agent, START + 2 * HOUR + 9)[3] == 31
    call(agent, START + 2 * HOUR + 20)
    assert temperatures(agent, START + 2 * HOUR + 30) == {}


def test_a_local_forecast_comes_first_as_far_as_it_reaches():
    agent = agent_with(SENSOR | {"forecast": True})
    local = {"t": [START + hour * HOUR for hour in range(6)], "c": [30] * 6}
    agent.receive(Incoming("roof", json.dumps(local).encode(), START))
    before = agent.site.weather.fingerprint
    call(agent, START)
    assert ahead(agent, 4, 12) == [30, 12.5]
    assert agent.site.weather.fingerprint != before


def test_a_long_outage_leaves_a_gap_that_the_next_reply_mends():
    agent = agent_with()
    call(agent, START)
    assert list(temperatures(agent, START + 9 * HOUR)) == [2, 3, 4, 5, 6, 7]
    assert ahead(agent, 14) == [14.5]
    call(agent, START + 9 * HOUR + 5)
    assert list(temperatures(agent, START + 9 * HOUR + 9)) == [8, 9, 10]


def test_failures_back_off_to_an_hour_and_are_flagged_from_the_third():
    agent, now, seen = agent_with(), START + HOUR, []
    call(agent, START)
    for _ in range(5):
        seen.append((call(agent, now, cause="down"), agent.weather_service.flags(now)))
        now = agent.weather_service.due
    down = ["weather_down"]
    assert seen == [(1, []), (4, []), (16, down), (60, down), (60, down)]
    assert (call(agent, now), agent.weather_service.flags(now)) == (60, [])


def test_with_no_reply_to_stand_in_the_first_failure_is_flagged_and_a_wait_is_kept():
    agent = agent_with()
    assert call(agent, START, cause="busy", wait_s=2 * HOUR) == 120
    assert agent.weather_service.flags(START) == ["weather_down"]
    assert call(agent, START, cause="busy", wait_s=1e12) == 24 * 60


@pytest.mark.parametrize(
    "body",
    [b"<html>", reply(MONDAY, MONDAY + DAY, null_from=0), reply(MONDAY - DAY, MONDAY)],
    ids=["no json", "nulls", "past"],
)
def test_a_useless_reply_is_a_failure_and_leaves_the_last_one(body):
    agent = agent_with()
    call(agent, START)
    assert (call(agent, START + HOUR, body), ahead(agent, 10)) == (1, [10.5])


def test_calls_that_are_cut_short_back_off_too():
    agent = agent_with()
    asked = FetchReport("asked", agent.config.weather.source).payload()
    for _ in range(4):
        agent.receive(Incoming(WEATHER_TOPIC, asked, START))
    assert agent.weather_service.due == START + HOUR


def test_a_restart_keeps_the_reply_and_the_wait_but_a_move_does_not():
    agent, same, moved = agent_with(), agent_with(), agent_with(latitude=10)
    call(agent, START)
    for other in (same, moved):
        other.parts()["weather_service"].restore(decode(encode(agent.weather_service.state())))
    assert (same.weather_service.due, ahead(same, 10)) == (START + HOUR, [10.5])
    assert same.site.weather.fingerprint == agent.site.weather.fingerprint
    journalled = FetchReport("answered", agent.config.weather.source, GOOD).payload()
    for payload in (journalled, b"", b"[1, 2]", b"\xff"):
        moved.receive(Incoming(WEATHER_TOPIC, payload, START))
    assert (moved.weather_service.due, np.isnan(ahead(moved, 10))) == (0, [True])


def test_no_subscription_lets_its_topic_in():
    assert not any(covers(wide, WEATHER_TOPIC) for wide in ("#", "+", "+/#", "$share/g/#"))
    with pytest.raises(ValueError, match="whole level"):
        check_filter(WEATHER_TOPIC)
