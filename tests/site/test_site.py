import pytest

from flexedge.messages.topics import Incoming
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office, replayed


@pytest.mark.parametrize("step_min", [5, 60])
def test_a_new_site_offers_from_its_first_step_and_says_that_it_is_warming_up(step_min):
    steps = office(1, 60 * step_min, start=MONDAY + 10 * HOUR)[:3]
    first = replayed(config(site={"step_min": step_min}), steps)["capacity"][0]
    assert "warming_up" in first["flags"]
    assert len(first["offers"][0]["median_kw"]) == 23 * 60 // step_min + 1


def test_publishing_less_often_changes_nothing_that_is_learned():
    steps, last = office(3), MONDAY + 3 * DAY
    hourly = replayed(config(), steps)["baseline"][-1]
    daily = replayed(config(publish={"every_min": 1440}), steps, show_from=last)["baseline"]
    assert [b["lower_kw"] for b in daily] == [hourly["lower_kw"]]


def test_history_imported_after_the_first_start_is_learned_from():
    steps, now = office(20), MONDAY + 20 * DAY
    late, fresh = new_agent(config()), new_agent(config())
    late.resume(steps[-3:])
    late.advance(now)
    for agent in (late, fresh):
        agent.resume(steps)
    first, second = (
        [m.body() for m in a.advance(now) if "capacity" in m.topic] for a in (late, fresh)
    )
    assert first == second != []


def test_a_result_waits_for_readings_that_come_late():
    called, agent = event(MONDAY + 8 * DAY + 13 * HOUR), new_agent(config())
    steps = office(9, events=[called])
    agent.resume(step for step in steps if step.start < called.start_s)
    agent.take_event(called, called.start_s)

    def results(hours):
        due = agent.advance(called.end_s + hours * HOUR)
        return [message.payload for message in due if message.topic.endswith("/result")]

    assert results(3) == []
    agent.resume(steps)
    assert results(4)[0].delivered_kw > 5
    assert results(5) == []


def test_a_refused_event_is_answered_in_status_and_bad_guidance_changes_nothing():
    agent = new_agent(config(site={"aggregator": "campus"}))
    agent.advance(MONDAY)
    agent.receive(Incoming("flexedge/v1/campus/guidance", b"[]", MONDAY + 5))
    agent.receive(Incoming("flexedge/v1/b/event", b"soon", MONDAY + 5))
    (status,) = agent.advance(MONDAY + 6)
    assert [r.reason for r in status.payload.refused_events] == ["the message is not JSON"]
    assert agent.site.state()["guidance"] is None
