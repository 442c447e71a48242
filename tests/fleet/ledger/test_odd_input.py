"""Each place in each message that the ledger reads, with each odd value in it."""

import contextlib
import json

import pytest

from flexedge.fleet.ledger.first_release import SentDispatch, take_over_dispatch
from flexedge.fleet.ledger.settlement import settle
from flexedge.fleet.members.reports import RejectedMessageError
from flexedge.timeline.stamps import iso
from support import ROOT
from support.fleets import Fleet, holding, refusing, result, stepped
from support.odd import leaves, with_odd
from support.sites import HOUR, MONDAY

TERMS = {"start": iso(MONDAY + HOUR), "end": iso(MONDAY + 2 * HOUR), "setpoint_change_c": 2}
CALL = {"id": "e", **TERMS, "cancelled": False, "committed_kw": 5, "revision": 1}
MARKET = {"mean_of_10": {"baseline_kw": 9, "delivered_kw": 9, "days": 9}}
REBOUND = {"end": iso(MONDAY + 4 * HOUR), "energy_kwh": 3, "peak_kw": 3}
STATUS = refusing("a", "e") | holding("a", [CALL])
STATUS["events"][0]["held_share"] = 1
GOOD = {
    "status": ("a", MONDAY, STATUS),
    "event": ("fleet", MONDAY, CALL | {"id": "other"}),
    "result": (
        "a",
        MONDAY + 4 * HOUR,
        result("a", MONDAY + HOUR, 9, market=MARKET, rebound=REBOUND),
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", GOOD)
def test_nothing_odd_in_a_message_keeps_the_other_member_from_being_settled(kind):
    sender, now, good = GOOD[kind]
    for path in leaves(good):
        fleet = Fleet().hear("capacity", stepped("a"), stepped("b"))
        fleet.ask(**TERMS)
        fleet.answer("b")
        for payload in with_odd(good, path):
            fleet.now = now
            fleet.hear(kind, payload, site=sender).advance()
        fleet.now = MONDAY + 4 * HOUR
        fleet.hear("result", result("b", MONDAY + HOUR, 90)).restart().advance()
        rows = settle(fleet.aggregator.ledger.events["e"], fleet.aggregator.config.fleet)
        assert rows[1].delivered_kw == 90


def test_a_dispatch_file_is_taken_over_or_refused_as_invalid():
    good = json.loads(
        (ROOT / "tests/fixtures/0.1.0/fleet-events/dispatched/sent-past.json").read_text()
    )
    taken = 0
    for payload in (odd for path in leaves(good) for odd in with_odd(good, path)):
        coordinator = Fleet().aggregator.coordinator
        with contextlib.suppress(ValueError, OverflowError, RejectedMessageError):
            take_over_dispatch(coordinator.ledger, SentDispatch.model_validate(payload), 0, MONDAY)
        coordinator.summarise()
        taken += bool(coordinator.ledger.changed_rows())
    assert taken > 100
