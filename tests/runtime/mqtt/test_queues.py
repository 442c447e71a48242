"""The journal, the inbox, the outbox and the topic filters."""

import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from flexedge.messages.topics import Incoming
from flexedge.runtime.mqtt import outbox as outbox_module
from flexedge.runtime.mqtt.filters import Filters
from flexedge.runtime.mqtt.inbox import HeldMessages, Inbox, InboxClosedError
from flexedge.runtime.mqtt.outbox import Outbox
from flexedge.runtime.storage.journal import Journal
from flexedge.runtime.storage.store import QueuedMessage

MESSAGES = [Incoming(f"zähler/{i}", bytes(range(i)), 1e9 + i / 3, i == 2) for i in range(4)]


def journalled(folder, messages, checkpoint=0):
    journal = Journal(folder, checkpoint)
    before = list(journal.replay())
    for message in messages:
        journal.append(message)
    journal.close()
    return before


def test_a_journal_cut_at_any_byte_gives_its_whole_records_and_goes_on(tmp_path):
    journalled(tmp_path, MESSAGES)
    path = tmp_path / "flexedge.journal"
    whole, counts = path.read_bytes(), set()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        kept = journalled(tmp_path, MESSAGES[:1])
        assert kept == MESSAGES[: len(kept)]
        assert journalled(tmp_path, []) == [*kept, MESSAGES[0]]
        counts.add(len(kept))
    assert counts == {0, 1, 2, 3, 4}


def test_a_kill_just_after_a_checkpoint_replays_nothing_twice(tmp_path):
    journalled(tmp_path, MESSAGES[:2], checkpoint=7)
    assert journalled(tmp_path, MESSAGES[2:], checkpoint=8) == []
    assert journalled(tmp_path, [], checkpoint=8) == MESSAGES[2:]


def test_what_a_broker_retains_is_not_journalled(tmp_path):
    journal = Journal(tmp_path, 0)
    inbox = Inbox(journal, lambda: None)
    topics = ["flexedge/v1/a/capacity", "flexedge/v1/a/result", "meter/status"]
    for topic in topics:
        inbox.put(Incoming(topic, b"{}", 0))
    journal.close()
    assert [message.topic for message in inbox.take()] == topics
    assert [message.topic for message in journalled(tmp_path, [])] == topics[1:]


def test_a_full_inbox_makes_the_sender_wait_and_a_closed_one_takes_nothing(tmp_path):
    inbox = Inbox(Journal(tmp_path, 0), lambda: None)
    large = Incoming("flexedge/v1/a/capacity", bytes(5_000_000), 0)
    inbox.put(large)
    sender = threading.Thread(target=inbox.put, args=[large])
    sender.start()
    sender.join(0.2)
    assert len(inbox.take()) == 1
    sender.join()
    assert len(inbox.take()) == 1
    inbox.close()
    with pytest.raises(InboxClosedError):
        inbox.put(large)


def test_only_the_newest_messages_are_held_for_a_wrong_clock():
    held = HeldMessages()
    held.add([Incoming("meter", bytes(1_000_000), second) for second in range(40)])
    assert [message.arrival for message in held.release()] == list(range(25, 40))


def sent(outbox, now=0, busy=()):
    return list(iter(lambda: outbox.take(now, busy), None))


def test_a_slow_link_gets_only_the_newest_of_a_topic():
    outbox = Outbox()
    outbox.put(QueuedMessage("capacity", b"1"))
    (first,) = sent(outbox)
    for body in (b"2", b"3"):
        outbox.put(QueuedMessage("capacity", body))
    assert sent(outbox, busy={"capacity"}) == []
    outbox.confirm(first)
    assert [queued.body for queued in sent(outbox)] == [b"3"]


def test_a_new_connection_gets_what_is_unconfirmed_and_what_the_broker_lost():
    outbox = Outbox()
    queued_messages = [QueuedMessage("offer", b""), QueuedMessage("status", b"")]
    queued_messages += [QueuedMessage("result", b"", number=number) for number in (1, 2)]
    for queued in queued_messages:
        outbox.put(queued)
    for queued in sent(outbox)[:3]:
        outbox.confirm(queued)
    assert outbox.finished() == [1]
    outbox.resend(["status"])
    assert {queued.key for queued in sent(outbox)} == {2, "status"}
    outbox.resend(None)
    assert {queued.key for queued in sent(outbox)} == {2, "status", "offer"}


def test_even_results_have_a_bound(monkeypatch):
    monkeypatch.setattr(outbox_module, "KEPT_LIMIT", 3)
    outbox = Outbox()
    for number in range(1, 6):
        outbox.put(QueuedMessage("result", b"", number=number))
    assert outbox.finished() == [1, 2]


LEVELS = st.lists(st.sampled_from(["a", "b", "", "$s"]), min_size=1, max_size=3)
FILTER = st.builds(
    lambda levels, end: "/".join(levels + end),
    st.lists(st.sampled_from(["a", "b", "+"]), max_size=3),
    st.sampled_from([["#"], ["a"], ["+"]]),
)


@given(st.lists(FILTER, max_size=4), st.lists(LEVELS.map("/".join), max_size=20))
def test_fewer_subscriptions_match_the_same_topics(filters, topics):
    reduced = Filters(filters)
    for topic in topics:
        assert reduced.match(topic) == any(topic_matches_sub(one, topic) for one in filters)


def test_no_subscription_lies_inside_another():
    assert Filters(["a/b", "a/+", "a/+", "c/#", "c", "c/+/d"]).subscriptions == ["a/+", "c/#"]


def test_a_command_is_replaced_by_a_newer_one_and_never_outlives_its_connection():
    outbox = Outbox()
    for slot, body in (("a", b"25"), ("b", b"25"), ("a", b"23")):
        outbox.put(QueuedMessage("rpc", body, slot=slot))
    sent = [outbox.take(0, ()) for _ in range(2)]
    assert [(one.slot, one.body, one.is_retained) for one in sent] == [
        ("b", b"25", False),
        ("a", b"23", False),
    ]
    outbox.resend(None)
    assert outbox.idle
