import pytest

from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office

START = MONDAY + 3 * DAY + 13 * HOUR + 600


def agent_with(called, **site):
    agent = new_agent(config(site=site, events={"control_topic": "bms/offset"}))
    agent.resume(step for step in office(4) if step.start < START - HOUR)
    agent.take_event(called, START - HOUR)
    return agent


def controls(agent, now):
    return [message for message in agent.advance(now) if message.topic == "bms/offset"]


def test_the_offset_comes_at_the_events_start_with_its_end_and_goes_at_the_end():
    called = event(START)
    agent = agent_with(called)
    times = (START - 60, START - 1, START, START + HOUR - 1, START + HOUR)
    sent = [[(m.payload.offset_c, m.payload.end) for m in controls(agent, now)] for now in times]
    assert sent == [[(0, None)], [], [(2, called.end)], [], [(0, None)]]


@pytest.mark.parametrize(
    ("change_c", "comfort_c", "offset_c"),
    [(3, [20, 25.5], 1.5), (-3, [23, 27], -1), (2, [20, 23], 0)],
)
def test_the_offset_stops_at_the_comfort_band_and_stays_local(change_c, comfort_c, offset_c):
    (message,) = controls(agent_with(event(START, 1, change_c), comfort_c=comfort_c), START)
    assert (message.payload.offset_c, message.route, message.retain) == (offset_c, "local", True)


def test_a_cancellation_drops_the_offset_at_once():
    agent = agent_with(event(START))
    controls(agent, START)
    agent.take_event(event(START, cancelled=True), START + 300)
    assert [message.payload.offset_c for message in controls(agent, START + 300)] == [0]


def test_unless_asked_the_agent_sends_nothing_to_the_controls():
    agent = new_agent(config())
    agent.take_event(event(START), START)
    assert [message.topic for message in agent.advance(START)] == ["flexedge/v1/b/status"]


def test_standing_down_drops_the_offset_until_the_next_control():
    agent = agent_with(event(START))
    (on,) = controls(agent, START)
    assert START + HOUR < on.expires <= START + HOUR + 60
    assert [message.payload.offset_c for message in agent.stand_down(0)] == [0]
    assert [message.payload.offset_c for message in agent.control(START + 1)] == [2]


def test_an_offset_is_cleared_from_a_topic_that_the_settings_no_longer_name():
    before, after = agent_with(event(START)), new_agent(config())
    controls(before, START)
    after.parts()["control"].restore(before.parts()["control"].state())
    assert [message.payload.offset_c for message in controls(after, START + 1)] == [0]
