"""A member counts once it says that it holds the event; one that does not is replaced."""

import pytest

from flexedge.timeline.stamps import iso
from support.fleets import Fleet, holding, refusing, status, stepped
from support.sites import HOUR, MONDAY

NOON = MONDAY + 12 * HOUR
TERMS = {"start": iso(NOON), "end": iso(NOON + HOUR), "setpoint_change_c": 2}


def fleet_of(names):
    return Fleet().hear("capacity", *map(stepped, names))


def test_a_member_is_booked_only_once_its_status_says_so():
    fleet = fleet_of("ab")
    entry = fleet.dispatch(80, NOON)
    assert (fleet.states(), entry.summary.firm_kw) == ({"a": "called", "b": "called"}, 0)
    assert fleet.last["status"]["events"] == []
    listed = fleet.answer("a", "b")["status"]["events"]
    assert fleet.states() == {"a": "booked", "b": "booked"}
    assert ([one["id"] for one in listed], entry.is_short) == (["e"], False)
    assert not [topic for topic in fleet.wait(100) if topic.endswith("/event")]


def test_a_status_with_other_terms_books_nothing():
    fleet = fleet_of("a")
    fleet.dispatch(40, NOON)
    fleet.hear("status", holding("a", [fleet.calls["a"][0] | {"setpoint_change_c": 3}])).advance()
    assert fleet.states() == {"a": "called"}


def test_a_member_that_refuses_is_replaced_at_once():
    fleet = fleet_of("abc")
    entry = fleet.dispatch(80, NOON)
    fleet.hear("status", refusing("a", "e")).answer("b")
    fleet.answer("c")
    assert fleet.states() == {"a": "refused", "b": "booked", "c": "booked"}
    assert (entry.members["a"].reason, entry.is_short) == ("it overlaps 'own'", False)
    assert sum(one.committed_kw for one in entry.members.values()) == pytest.approx(80)


def test_a_silent_member_is_called_again_then_replaced_and_told_so():
    fleet = fleet_of("abc")
    fleet.dispatch(80, NOON)
    fleet.answer("b")
    fleet.wait(16)
    assert fleet.states() == {"a": "silent", "b": "booked", "c": "called"}
    assert len(fleet.calls["a"]) > 1
    assert fleet.answer("c")["a/event"]["cancelled"]
    assert fleet.states()["a"] == "released"


def test_with_nobody_to_step_in_the_shortfall_is_stated_until_the_member_answers():
    fleet = fleet_of("ab")
    fleet.dispatch(80, NOON)
    fleet.answer("b")
    said = fleet.wait(16)["status"]
    assert "event_short" in said["flags"]
    assert said["short_events"] == {"e": pytest.approx(80 - 50 + 1.645 * 5, abs=0.01)}
    assert fleet.answer("a")["status"]["short_events"] == {}


def test_a_member_that_has_lost_its_booking_gets_it_again():
    fleet = fleet_of("a")
    fleet.dispatch(40, NOON)
    fleet.answer("a")
    fleet.now += 100
    assert fleet.hear("status", status("a", fleet.now)).advance()["a/event"]["id"] == "e"


def test_a_last_will_is_no_word_about_the_bookings():
    fleet = fleet_of("a")
    fleet.dispatch(40, NOON)
    fleet.answer("a")
    assert "a/event" not in fleet.hear("status", status("a", online=False)).wait(30)


def test_booked_hours_leave_the_total_at_once_and_are_not_sold_again():
    fleet = fleet_of("ab")
    fleet.dispatch(40, NOON)
    assert fleet.total()["median_kw"][11:14] == [100, 50, 100]
    fleet.ask(id="buyer", **TERMS)
    assert (list(fleet.states()), list(fleet.states("buyer"))) == (["a"], ["b"])


def test_a_buyers_event_goes_to_each_member_that_offers_it():
    sites = [stepped("a"), stepped("b"), stepped("warm", mode="heating"), stepped("idle", 0, 0)]
    fleet = Fleet().hear("capacity", *sites)
    fleet.ask(**TERMS, committed_kw=250)
    sent = {site: (e["setpoint_change_c"], e["committed_kw"]) for site, (e,) in fleet.calls.items()}
    assert sent == {"a": (2, None), "b": (2, None), "warm": (-2, None)}


def test_a_buyers_event_that_comes_before_any_offer_is_short_until_offers_come():
    fleet = Fleet()
    assert "e" in fleet.ask(**TERMS)["status"]["short_events"]
    fleet.restart().hear("capacity", stepped("a")).advance()
    assert fleet.answer("a")["status"]["short_events"] == {}
    assert fleet.states() == {"a": "booked"}


def test_a_member_that_joins_after_the_start_gets_a_start_of_its_own():
    fleet = fleet_of("a")
    entry = fleet.dispatch(20, NOON)
    fleet.advance(NOON + 1800)
    fleet.hear("status", refusing("a", "e", now=fleet.now)).hear("capacity", stepped("b")).advance()
    fleet.answer("b")
    assert fleet.calls["b"][-1]["start"] == iso(NOON + 1800)
    # It serves only half of the hour, so it must shed twice as much.
    assert entry.summary.firm_kw == pytest.approx((50 - 1.645 * 5) / 2, abs=0.01)


def test_an_invalid_event_is_refused_as_a_site_would():
    said = fleet_of("a").ask(**TERMS | {"end": TERMS["start"]})["status"]
    assert "between a minute and a day" in said["refused_events"][0]["reason"]
    assert (said["events_heard"], said["refusals"]) == (1, 1)


@pytest.mark.parametrize("wrong", [{"issued": iso(MONDAY + 1800)}, {"flags": ["clock_behind"]}])
def test_a_member_whose_clock_is_wrong_does_not_count_until_it_is_right(wrong):
    fleet = fleet_of("a")
    entry = fleet.dispatch(40, NOON)
    fleet.answer("a")
    fleet.hear("status", holding("a", fleet.calls["a"]) | wrong).wait(61)
    assert (entry.is_short, entry.members["a"].reason) == (True, "its clock is wrong")
    fleet.answer("a")
    assert (entry.is_short, entry.members["a"].reason) == (False, None)
