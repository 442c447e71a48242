import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.messages.event_rules import EventRefusedError
from flexedge.messages.opt_out import read_opt_out
from flexedge.timeline.stamps import iso
from support.odd import ODD
from support.sites import DAY, HOUR
from support.thermostats import NOON, Building


def offered(building):
    """For the first five starts, whether anything is offered."""
    return [kw > 0 for kw in building.last("capacity").offers[0].median_kw[:5]]


def refusals(building):
    return [refusal.reason for refusal in building.last("status").refused_events]


def test_opting_out_until_a_time_ends_the_event_and_the_offers_and_says_so():
    building = Building().call().call(start=NOON + 4 * HOUR, id_="later").run(600)
    building.send("opt_out", json.dumps({"until": iso(NOON + 3 * HOUR)}))
    status = building.last("status")
    assert (building.east.cool, [event.id for event in status.events]) == (23, ["later"])
    assert (refusals(building), "opted_out" in status.flags) == (
        ["'e': the building has opted out"],
        True,
    )
    assert offered(building) == [False, False, False, True, False]
    building.restart().call(id_="another")
    assert (building.east.cool, refusals(building)[-1][:9]) == (23, "'another'")


def test_opting_out_of_one_event_keeps_its_hours_from_being_sold_again():
    building = Building().call(start=NOON + 2 * HOUR).send("opt_out", '{"event": "e"}')
    assert offered(building) == [True, True, False, True, True]
    assert not building.call(start=NOON + 2 * HOUR, id_="anew").last("status").events


def test_the_switch_opts_out_for_a_day_and_an_old_off_does_not_end_that():
    building = Building().send("opt_out", "ON").send("opt_out", "OFF", retained=True)
    assert building.last("status").opted_out_until.timestamp() == NOON + 30 + DAY
    assert not any(offered(building))
    assert all(offered(building.send("opt_out", "OFF")))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("{}", "needs `event` or `until`"),
        ("no", "not valid"),
        ('{"until": "2026-06-04T15:00"}', "until"),
        ('{"until": "2020-01-01T00:00Z"}', "is past"),
        ('{"event": "x"}', "'x', which is not booked"),
    ],
)
def test_an_opt_out_that_cannot_be_meant_is_refused_with_the_cause(body, words):
    assert words in refusals(Building().send("opt_out", body))[0]


KEYS = st.sampled_from(["event", "until", "resume"])


@given(
    st.binary() | st.dictionaries(KEYS, st.sampled_from(ODD)).map(lambda d: json.dumps(d).encode())
)
def test_any_payload_is_one_kind_of_request_or_refused(payload):
    with contextlib.suppress(EventRefusedError):
        request = read_opt_out(payload, NOON)
        assert request.resume != bool(request.event or request.until)
