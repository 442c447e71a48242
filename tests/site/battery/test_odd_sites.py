"""Through the whole agent: sites whose data is nothing like the paper's house."""

import numpy as np
import pytest

from flexedge.signals import Step
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office, only

NOW = MONDAY + 10 * DAY + 11 * HOUR
EVENTS = [event(MONDAY + day * DAY + 12 * HOUR, hours) for day, hours in ((7, 1), (8, 0.4), (9, 3))]
STEPS = office(11, events=EVENTS)


def changed(**signals):
    return [Step(s.start, s.values | {k: f(s) for k, f in signals.items()}) for s in STEPS]


def envelope_of(steps, **tables):
    agent = new_agent(config(**tables))
    for step in steps:
        agent.site.history.put(step)
    for each in EVENTS:
        agent.advance(each.start_s)
        agent.take_event(each, each.start_s)
    return next(m.payload for m in agent.advance(NOW) if m.topic.endswith("/envelope"))


SITES = {
    "an idle plant": (changed(hvac_kw=lambda _: 0.0), {}),
    "a plant that never changes": (changed(hvac_kw=lambda _: 30.0), {}),
    "a frozen thermometer": (changed(indoor_temp_c=lambda _: 22.0), {}),
    "a thermometer with gaps": (
        changed(indoor_temp_c=lambda s: 24.0 if s.start % (3 * HOUR) == HOUR else np.nan),
        {},
    ),
    "a main meter that exports, at night too": (
        only(changed(total_kw=lambda s: s.values["hvac_kw"] - 60), "total_kw", "indoor_temp_c"),
        {"site": {"screen_steps": False}},
    ),
    "no rebound, two days ahead": (
        STEPS,
        {"events": {"rebound_min": 0}, "forecast": {"horizon_h": 48}},
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SITES)
def test_the_envelope_keeps_its_shape_and_its_order(name):
    steps, tables = SITES[name]
    envelope = envelope_of(steps, **tables)
    starts, request_kw = len(envelope.nominal_state), np.array(envelope.request_kw)
    duration_s = np.reshape(list(envelope.duration_s.values()), (3, len(request_kw), starts))
    assert 0 <= envelope.state <= 1
    assert None not in envelope.nominal_state
    assert (duration_s <= HOUR * (starts - np.arange(starts))).all()
    assert (np.diff(duration_s, axis=0) >= 0).all()
    assert (np.diff(duration_s[:, request_kw < 0], axis=1) >= 0).all()
    assert (np.diff(duration_s[:, request_kw > 0], axis=1) <= 0).all()


def test_an_idle_plant_has_nothing_to_shed():
    assert all(kw > 0 for kw in envelope_of(SITES["an idle plant"][0]).request_kw)


def test_verified_events_reach_the_battery():
    assert "few_events" in envelope_of(STEPS).flags


def test_risk_levels_are_published_once_each_in_ascending_order():
    envelope = envelope_of(STEPS, battery={"risk": [1, 0.05, 1]})
    assert list(envelope.duration_s) == ["0.05", "1"]
