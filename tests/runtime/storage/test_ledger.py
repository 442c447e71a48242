"""Several processes on one stored ledger."""

import threading

import pytest

from flexedge.app.dispatch import Dispatcher
from flexedge.app.ledger import StoredLedger
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.timeline.stamps import utc
from support.fleets import fleet_config, incoming, stepped
from support.pages import SetClock
from support.sites import DAY, HOUR, MONDAY

REQUEST = DispatchRequest(kw=100, start=utc(MONDAY + 12 * HOUR), duration_s=HOUR)


@pytest.fixture
def config(tmp_path):
    return fleet_config(fleet={"state_dir": str(tmp_path)})


def dispatch(config, id_, sites="a", ready=None):
    with StoredLedger(config, SetClock(MONDAY), writes=True) as stored:
        dispatcher = Dispatcher(config, stored, SetClock(MONDAY))
        for site in sites:
            dispatcher.hear(incoming("capacity", stepped(site)))
        if ready:
            ready.wait(60)
        return dispatcher.propose(id_, REQUEST, "dispatch", send=True).plan.met


def members(config, now=MONDAY, also=None):
    with StoredLedger(config, SetClock(now), writes=False, also=also) as stored:
        return {entry.key: list(entry.members) for entry in stored.ledger.called()}


def test_commands_that_race_for_one_member_book_it_once(config):
    ready = threading.Barrier(4)
    racers = [threading.Thread(target=dispatch, args=(config, id_, "a", ready)) for id_ in "wxyz"]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert not ready.broken
    assert list(members(config).values()) == [["a"]]


def test_a_transaction_that_fails_leaves_nothing(config):
    dispatch(config, "e")
    with StoredLedger(config, SetClock(MONDAY), writes=True) as stored:
        with pytest.raises(KeyboardInterrupt), stored.transaction():
            stored.coordinator.change({"id": "e", "cancelled": True}, MONDAY)
            raise KeyboardInterrupt
        with StoredLedger(config, SetClock(MONDAY), writes=False) as other:
            assert not other.ledger.events["e"].record.cancelled


def test_the_members_of_a_long_past_event_are_loaded_only_when_asked_for(config):
    dispatch(config, "e")
    assert members(config, MONDAY + 30 * DAY) == {"e": []}
    assert members(config, MONDAY + 30 * DAY, also="e") == {"e": ["a"]}


def test_a_dispatch_file_that_cannot_be_read_is_named_and_harms_no_other(config, caplog):
    (config.state_dir / "dispatched").mkdir()
    (config.state_dir / "dispatched/torn.json").write_text('{"plan": {"id"')
    assert dispatch(config, "e")
    assert "torn.json" in caplog.text
