"""Changes and cancellations reach every member, whatever is lost on the way."""

import pytest

from flexedge.timeline.stamps import iso
from support.fleets import Fleet, holding, refusing, stepped
from support.sites import HOUR, MONDAY

NOON = MONDAY + 12 * HOUR
TERMS = {"start": iso(NOON), "end": iso(NOON + HOUR), "setpoint_change_c": 2}


@pytest.fixture
def fleet():
    made = Fleet().hear("capacity", stepped("a"), stepped("warm", mode="heating"), stepped("b"))
    made.ask(**TERMS)
    made.answer("a", "b", "warm")
    return made


def test_a_cancellation_by_id_alone_reaches_the_members_after_a_restart(fleet):
    said = fleet.restart().ask(cancelled=True)
    assert [said[f"{name}/event"]["cancelled"] for name in ("a", "b", "warm")] == [True] * 3


def test_a_cancellation_is_repeated_until_the_member_no_longer_holds_the_event(fleet):
    fleet.ask(cancelled=True)
    fleet.answer("a", "warm")
    assert [topic for topic in fleet.restart().wait(60) if "/" in topic] == ["b/event"]
    fleet.answer("b")
    assert not [topic for topic in fleet.wait(700) if "/" in topic]


def test_a_member_that_takes_a_cancelled_event_up_again_is_told_again(fleet):
    fleet.ask(cancelled=True)
    fleet.answer("a")
    fleet.now += 100
    said = fleet.hear("status", holding("a", fleet.calls["a"][:1], fleet.now)).advance()
    assert said["a/event"]["cancelled"]


@pytest.mark.parametrize("booked_first", [True, False])
def test_a_cancellation_wins_against_a_repeat_of_the_event_in_either_order(booked_first):
    fleet = Fleet().hear("capacity", stepped("a"))
    if booked_first:
        fleet.ask(**TERMS)
    fleet.ask(cancelled=True)
    fleet.restart().hear("capacity", stepped("a")).calls.clear()
    fleet.now += 1
    assert "was cancelled" in fleet.ask(**TERMS)["status"]["refused_events"][0]["reason"]
    assert all(call["cancelled"] for call in fleet.calls["a"])


def test_a_change_reaches_members_that_offer_nothing_because_they_are_booked(fleet):
    said = fleet.hear("capacity", stepped("a", 0, 0)).ask(setpoint_change_c=1)
    assert (said["a/event"]["setpoint_change_c"], said["a/event"]["cancelled"]) == (1, False)
    assert (said["warm/event"]["setpoint_change_c"], said["warm/event"]["end"]) == (
        -1,
        TERMS["end"],
    )
    assert set(fleet.states().values()) == {"called"}


def test_a_move_releases_the_member_that_is_sold_at_the_new_time(fleet):
    fleet.dispatch(40, NOON + 6 * HOUR, "other")
    (taken,) = fleet.states("other")
    said = fleet.ask(start=iso(NOON + 6 * HOUR), end=iso(NOON + 7 * HOUR))
    assert [site for site in fleet.states() if said[f"{site}/event"]["cancelled"]] == [taken]


def test_a_running_event_can_be_shortened_but_not_moved(fleet):
    fleet.advance(NOON + 600)
    assert "has begun" in fleet.ask(start=iso(NOON + 900))["status"]["refused_events"][0]["reason"]
    said = fleet.ask(end=iso(NOON + 1200))
    assert {said[f"{site}/event"]["end"] for site in fleet.states()} == {iso(NOON + 1200)}


def test_a_member_that_cannot_stay_longer_serves_until_its_own_end(fleet):
    fleet.advance(NOON + 600)
    first = fleet.calls["a"][:1]
    fleet.ask(end=iso(NOON + 2 * HOUR))
    refusal = refusing("a", "e", now=fleet.now)["refused_events"]
    fleet.hear("status", holding("a", first, fleet.now) | {"refused_events": refusal})
    said = fleet.answer("b", "warm")["status"]
    assert fleet.states()["a"] == "booked"
    assert said["short_events"] == {"e": pytest.approx(50)}


def test_a_rating_afterwards_is_passed_on(fleet):
    fleet.advance(NOON + 3 * HOUR)
    assert fleet.ask(feedback=4)["b/event"]["feedback"] == 4
