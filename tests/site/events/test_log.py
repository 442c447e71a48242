import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.messages.event_rules import EventRefusedError, read_fields
from flexedge.site.events.log import EventLog
from flexedge.state import decode, encode
from flexedge.timeline.stamps import iso
from support.sites import DAY, HOUR, MONDAY

NOON = MONDAY + 12 * HOUR
CALL = {"id": "a", "start": iso(NOON), "end": iso(NOON + HOUR), "setpoint_change_c": 2}


def tell(log, fields, now=MONDAY, retained=False):
    body = fields if isinstance(fields, bytes) else json.dumps(fields).encode()
    return log.take(read_fields(body), now, retained)


@pytest.fixture
def log():
    made = EventLog(rebound_s=2 * HOUR)
    assert tell(made, CALL)
    return made


def test_a_repeat_is_no_news_even_in_another_zone(log):
    assert not tell(log, CALL | {"start": "2026-06-01T14:00:00+02:00"})
    assert len(log.events()) == 1


def test_an_announced_event_can_be_moved(log):
    assert tell(log, {"id": "a", "end": iso(NOON + 3 * HOUR)})
    assert log.disturbances() == [(NOON, NOON + 3 * HOUR, NOON + 5 * HOUR, None)]


def test_a_later_score_needs_only_the_id_and_survives_a_repeat_of_the_call(log):
    assert tell(log, {"id": "a", "feedback": 4, "load_ratio": 0.2}, NOON + DAY)
    assert not tell(log, CALL, NOON + 2 * DAY)
    assert (log.events()[0].feedback, log.events()[0].load_ratio) == (4, 0.2)


def test_cancelled_ahead_it_books_nothing(log):
    assert tell(log, {"id": "a", "cancelled": True})
    assert not tell(log, {"id": "a", "cancelled": True})
    assert log.events() == log.disturbances() == []


def test_cancelled_while_it_runs_it_ends_then(log):
    log.in_force(NOON)
    assert tell(log, CALL | {"cancelled": True}, NOON + 1200)
    assert not tell(log, CALL | {"cancelled": True}, NOON + 1300)
    assert log.events()[0].duration_s == 1200


def test_one_event_may_start_as_another_ends(log):
    assert tell(log, CALL | {"id": 7, "start": CALL["end"], "end": iso(NOON + 2 * HOUR)})
    assert [event.id for event in log.events()] == ["a", "7"]


CANCEL = {"id": "a", "cancelled": True}
LONGER = CALL | {"end": iso(NOON + 2 * HOUR)}


def restarted(log):
    fresh = EventLog(log.rebound_s)
    fresh.restore(decode(encode(log.state())))
    return fresh


@pytest.mark.parametrize("repeat", [CALL, LONGER, CALL | {"committed_kw": 5}])
def test_no_repeat_of_any_earlier_message_undoes_a_cancellation(log, repeat):
    tell(log, LONGER)
    tell(log, CANCEL)
    log = restarted(log)
    with pytest.raises(EventRefusedError, match="was cancelled"):
        tell(log, repeat)
    assert log.events() == []


def test_a_cancellation_that_overtakes_its_event_still_wins():
    log = EventLog(0)
    assert not tell(log, CANCEL)
    with pytest.raises(EventRefusedError, match="was cancelled"):
        tell(log, CALL)


def test_a_cancelled_id_is_booked_again_by_new_terms_or_a_higher_revision(log):
    tell(log, CANCEL)
    assert tell(log, LONGER)
    tell(log, CANCEL | {"revision": 7})
    with pytest.raises(EventRefusedError, match="was cancelled"):
        tell(log, CALL | {"revision": 7})
    assert tell(log, CALL | {"revision": 8})
    assert tell(log, CANCEL | {"revision": 1}).withdrawn


def test_a_late_or_retained_message_does_not_undo_a_change(log):
    tell(log, LONGER | {"revision": 2})
    assert not tell(log, CALL | {"revision": 1})
    assert not tell(restarted(log), CALL, retained=True)
    assert tell(log, CALL).event.duration_s == HOUR


@pytest.mark.parametrize("revision", ["v2", 1.5, True, -1, None])
def test_a_senders_own_key_named_revision_does_no_harm(log, revision):
    assert tell(log, LONGER | {"revision": revision})


def test_what_was_queued_while_the_site_was_down_applies_whatever_the_time(log):
    later = {"id": "a", "start": iso(NOON + 5 * HOUR), "end": iso(NOON + 6 * HOUR)}
    assert tell(restarted(log), later, NOON + 2 * HOUR).event.start_s == NOON + 5 * HOUR
    assert tell(log, CANCEL, NOON + DAY).withdrawn
    assert log.unverified() == []


def test_a_shortening_that_comes_late_ends_the_event_at_once(log):
    log.in_force(NOON)
    assert tell(log, CALL | {"end": iso(NOON + 300)}, NOON + 600).event.end_s == NOON + 600


def test_an_event_cut_short_stays_so_and_can_still_be_rated(log):
    log.in_force(NOON)
    tell(log, CANCEL, NOON + 600)
    assert not tell(log, CALL, NOON + 700)
    assert log.in_force(NOON + 300) is None
    assert tell(log, CALL | {"feedback": 3}, NOON + DAY).event.duration_s == 600


OTHER = {"id": "b", "start": iso(NOON + DAY), "end": iso(NOON + DAY + HOUR), "setpoint_change_c": 2}


@pytest.mark.parametrize(
    ("fields", "now", "reason"),
    [
        (b"{", MONDAY, "not JSON"),
        (b"\xff\xfe\x00", MONDAY, "not JSON"),
        (b"[" * 10_000, MONDAY, "not JSON"),
        (b" " * 20_000, MONDAY, "longer than"),
        ([CALL], MONDAY, "JSON object with an id"),
        ({"id": "b"}, MONDAY, "start: is missing"),
        (OTHER | {"start": "2026-06-02T12:00:00"}, MONDAY, "timezone"),
        (OTHER | {"start": "0001-01-01T00:00:00+10:00"}, MONDAY, "between the years"),
        (OTHER | {"end": OTHER["start"]}, MONDAY, "between a minute and a day"),
        (OTHER | {"end": iso(NOON + 3 * DAY)}, MONDAY, "between a minute and a day"),
        (OTHER | {"setpoint_change_c": 0}, MONDAY, "at least 0.1"),
        (OTHER | {"setpoint_change_c": 72}, MONDAY, "setpoint_change_c"),
        (OTHER | {"setpoint_change_c": float("nan")}, MONDAY, "finite"),
        (OTHER | {"setpoint_change_c": True}, MONDAY, "must be a number"),
        (OTHER | {"feedback": 6}, MONDAY, "feedback"),
        (OTHER, MONDAY - 500 * DAY, "check the year"),
        (CALL | {"id": "b", "start": iso(NOON + 1800)}, MONDAY, "overlaps 'a'"),
        (CALL | {"setpoint_change_c": 3}, NOON + 600, "has begun"),
        ({"id": "\ud800", "cancelled": True}, MONDAY, "characters of text"),
        (CALL | {"end": iso(NOON + 2 * HOUR)}, NOON + DAY, "is over"),
        (CALL | {"cancelled": True}, NOON + DAY, "cannot be cancelled"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_is_refused_with_its_reason_and_changes_nothing(log, fields, now, reason):
    log.in_force(NOON)
    before = log.state()
    with pytest.raises(EventRefusedError, match=reason):
        tell(log, fields, now)
    assert log.state() == before


TIMES = st.integers(0, 8).map(lambda hours: iso(NOON + hours * HOUR))
JUNK = st.none() | st.booleans() | st.floats() | st.text(max_size=4) | st.integers()
MESSAGES = st.fixed_dictionaries(
    {"id": st.sampled_from("abc") | JUNK},
    optional={
        "start": TIMES | JUNK,
        "end": TIMES | JUNK,
        "setpoint_change_c": st.just(2) | JUNK,
        "cancelled": JUNK,
    },
)


@given(
    st.lists(
        MESSAGES
        | st.builds(
            lambda s, e, i: CALL | {"id": i, "start": s, "end": e},
            TIMES,
            TIMES,
            st.sampled_from("abc"),
        )
    )
)
def test_whatever_is_sent_accepted_events_never_overlap(messages):
    log = EventLog(0)
    for number, fields in enumerate(messages):
        with contextlib.suppress(EventRefusedError):
            tell(log, fields, NOON + 1700 * number)
    edges = [edge for event in log.events() for edge in (event.start_s, event.end_s)]
    assert edges == sorted(edges)
