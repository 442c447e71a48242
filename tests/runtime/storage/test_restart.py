"""After a restart the agent publishes what it would have without one, whatever its parts are."""

import json

import pytest

from flexedge.runtime.storage.steps import stored_steps
from flexedge.runtime.storage.store import Store
from flexedge.state import encode
from support.lifetime import INPUTS, Life, notice, reading
from support.sites import DAY, HOUR, MONDAY, config, event, office

LIVE = MONDAY + 15 * DAY
EVENTS = [
    event(LIVE + 10 * HOUR, committed_kw=5, feedback=1),
    event(LIVE + DAY + 9 * HOUR, hours=2, change_c=-1),
    event(LIVE + 2 * DAY + 14 * HOUR, change_c=3),
]


def begin(folder, step_min):
    site = config(site={"step_min": step_min}, input=INPUTS)
    steps = office(18, 60 * step_min, events=EVENTS)
    with Store(folder, site.grid) as store:
        store.add_steps(step for step in steps if step.start < LIVE)
    return Life(site, folder), [step for step in steps if step.start >= LIVE]


def live(life, steps, kill_every=0):
    """All that is published, less `status`, whose counts begin anew at each start."""
    published = []
    for count, (start, values) in enumerate(steps, 1):
        published += [m for m in life.advance(start) if not m.topic.endswith("/status")]
        for one in EVENTS:
            if one.start_s - 2 * HOUR == start:
                life.receive(notice(one, start + 1))
        life.advance(start + 2)
        for offset in range(3, life.config.grid.step_s, 300):
            life.receive(reading(start + offset, values))
        if kill_every and count % kill_every == 0:
            life.kill_and_restart()
            life.advance(start + offset)
    return [(message.topic, json.loads(message.body())) for message in published]


@pytest.mark.parametrize(("step_min", "count", "kill_every"), [(60, 66, 4), (15, 56, 5)])
def test_kills_change_nothing_that_is_published_or_learned(step_min, count, kill_every, tmp_path):
    steady, steps = begin(tmp_path / "steady", step_min)
    killed, _ = begin(tmp_path / "killed", step_min)
    expected, published = live(steady, steps[:count]), live(killed, steps[:count], kill_every)

    assert any(topic.endswith("/result") for topic, _ in expected)
    assert len(published) == len(expected)
    for got, wanted in zip(published, expected, strict=True):
        assert got == wanted
    ours, theirs = steady.agent.parts(), killed.agent.parts()
    assert [n for n in ours if encode(ours[n].state()) != encode(theirs[n].state())] == []
    assert killed.checkpointer.flags() == []


def test_a_restart_repeats_the_offer_and_an_event_in_the_journal_keeps_its_promise(tmp_path):
    steady, steps = begin(tmp_path / "steady", 60)
    killed, _ = begin(tmp_path / "killed", 60)
    now = steps[7].start
    first = [live(life, steps[6:8])[-4:] for life in (steady, killed)][1]
    killed.kill_and_restart()
    again = [(m.topic, json.loads(m.body())) for m in killed.advance(now)][:4]
    assert again == first

    for life in (steady, killed):
        life.receive(notice(event(LIVE + 15 * HOUR), now + 3500))
    killed.kill_and_restart()
    killed.advance(now)
    assert live(killed, steps[8:19]) == live(steady, steps[8:19])


@pytest.mark.parametrize(
    "tables",
    [
        {"site": {"step_min": 1}},
        {"site": {"step_min": 5}},
        {"site": {"step_min": 60}},
        {"site": {"step_min": 60, "timezone": "Asia/Kolkata"}},
        {"site": {"step_min": 15, "id": "renamed"}},
        {"site": {"step_min": 15}, "forecast": {"horizon_h": 48}},
        {"site": {"step_min": 15}, "forecast": {"horizon_h": 6}, "publish": {"every_min": 60}},
        {"site": {"step_min": 15}, "offer": {"step_c": [4], "duration_min": [30, 120]}},
    ],
    ids=str,
)
def test_changed_settings_keep_the_history_and_the_events(tables, tmp_path):
    life, steps = begin(tmp_path, 15)
    live(life, steps[36:43])
    life.receive(notice(EVENTS[1], steps[43].start))
    life.advance(steps[43].start)
    old_grid = life.config.grid
    before = list(stored_steps(tmp_path, old_grid))

    life.config = config(input=INPUTS, **tables)
    life.kill_and_restart()
    messages = life.advance(steps[43].start + 1)
    assert any(message.topic.endswith("/capacity") for message in messages)
    for hour in (1, 55, 70, 85):
        messages += life.advance(steps[43].start + hour * HOUR)
    assert EVENTS[1].id in [m.payload.id for m in messages if m.topic.endswith("/result")]
    assert life.checkpointer.flags() == []
    assert list(stored_steps(tmp_path, old_grid))[: len(before)] == before
