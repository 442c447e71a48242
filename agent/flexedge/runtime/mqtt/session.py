"""The daemon's work on one connection, from the broker's acceptance until it ends.

Each has a new paho client, driven from one thread. So paho never queues or resends anything: an
offer that expired while the link was down cannot be sent, and the will is always a recent one.
"""

import logging
import math
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.messages.topics import Incoming, kind_of
from flexedge.runtime.clock import Clock
from flexedge.runtime.mqtt import limits
from flexedge.runtime.mqtt.connection import Connection, Will, properties
from flexedge.runtime.mqtt.credentials import describe_denial
from flexedge.runtime.mqtt.dialer import Dialer
from flexedge.runtime.mqtt.filters import Filters
from flexedge.runtime.mqtt.outbox import Outbox
from flexedge.runtime.storage.store import Key, QueuedMessage

log = logging.getLogger(__name__)

_SUBSCRIBE_S = 60
_RETRY_REFUSED_S = 3600
_MOST_REFUSALS = 20
# MQTT does not mark what a broker queued. It comes first, in a burst that ends in a pause.
_BACKLOG_PAUSE_S = 0.2
_BACKLOG_LONGEST_S = 3.0


@dataclass
class ConnectionContext:
    """What all the connections to one broker share."""

    dialer: Dialer
    client_id: str
    filters: Filters
    clock: Clock
    #: Whether every retained topic is sent again at each connection.
    resends_all: bool
    outbox: Outbox = field(default_factory=Outbox)
    #: Filters of earlier settings, which the broker's session may still hold.
    stale_filters: list[str] = field(default_factory=list)
    will: Will | None = None
    lessons: limits.Lessons = field(default_factory=limits.Lessons)
    #: The topics, filters and features whose refusal is in the log.
    logged: set[str] = field(default_factory=set)


class Session:
    def __init__(
        self,
        context: ConnectionContext,
        connection: Connection,
        deliver: Callable[[Incoming], None],
        backlog_is_old: bool,
    ) -> None:
        self.expires_messages = connection.speaks_5
        self.subscribed = False
        self._context = context
        self._connection = connection
        self._deliver = deliver
        self._refused: set[str] = set()
        self._gaps: dict[str, str] = {}
        self._backlog_is_old = backlog_is_old and connection.session_present
        self._in_backlog = True
        self._tended = self._retried = now = time.monotonic()
        self._backlog_ends = self._backlog_limit = now + _BACKLOG_LONGEST_S
        self._answer_by = now + _SUBSCRIBE_S
        self._subscribing: dict[int | None, list[str]] = {}
        self._in_flight: dict[int, QueuedMessage] = {}
        # A message unlike any that has passed goes alone, so that a hang-up can be laid to it.
        self._on_trial: QueuedMessage | None = None
        self._passed_bytes = 0
        self._passed_retained = False
        self._received = 0

    @property
    def caught_up(self) -> bool:
        return self.subscribed and not self._in_backlog

    @property
    def flushed(self) -> bool:
        waiting = self._in_flight or self._on_trial or self._connection.paho.want_write()
        return self._context.outbox.idle and not waiting

    @property
    def refuses(self) -> bool:
        """Whether there is a topic, a filter or a feature that the broker would not take."""
        return bool(self._refused or self._gaps)

    def begin(self) -> None:
        context, connection, paho = self._context, self._connection, self._connection.paho
        paho.manual_ack_set(False)
        paho.on_subscribe = self._on_subscribe
        paho.on_message = self._on_message
        paho.on_publish = self._on_publish
        self._note_gaps()
        if cause := limits.describe_session(connection):
            self._log_once("session", cause)
        # The will has replaced the status; a broker without the session has lost the rest too.
        intact = connection.session_present and not context.resends_all
        context.outbox.resend([context.will.topic] if intact and context.will else None)
        for batch in limits.batches(context.stale_filters):
            connection.check(paho.unsubscribe(batch)[0])
        for batch in limits.batches(context.filters.subscriptions):
            code, mid = paho.subscribe([(topic, 1) for topic in batch])
            connection.check(code)
            self._subscribing[mid] = batch
        self._note_if_subscribed()

    def turn(self, wakeup_reader: socket.socket) -> None:
        """Wait a second at most, then do what is due. Raises when the connection has ended."""
        before = self._received
        self._connection.poll(_BACKLOG_PAUSE_S if self._in_backlog else 1, wakeup_reader)
        for _ in range(100):
            if self._received == before:
                break
            before = self._received
            self._connection.read()
        now = time.monotonic()
        if self._in_backlog and now >= min(self._backlog_ends, self._backlog_limit):
            self._in_backlog = False
        if now - self._tended >= 0.5:
            self._tend(now)
        if self.subscribed:
            self._send()

    def learn_from(self, error: Exception) -> None:
        """Lay the end of the connection to the message on trial, if there was one."""
        queued = self._on_trial
        if queued is None or list(self._in_flight.values()) != [queued]:
            return
        size, will = _size(queued), self._connection.will
        untried = self._retains(queued) and not self._passed_retained
        # A broker that took a retained will most likely retains.
        doubt_retain = untried and (will is None or size <= 4 * limits.SMALL_BYTES)
        self._context.lessons.learn(error, size, doubt_retain, time.monotonic())

    def _tend(self, now: float) -> None:
        self._tended = now
        context = self._context
        self._connection.check(self._connection.paho.loop_misc())
        if not self.subscribed and now > self._answer_by:
            raise TimeoutError
        if not self.expires_messages:
            context.outbox.withdraw(context.clock.now())
        if context.lessons.expire(now):
            self._note_gaps()
            self._retried = -math.inf
        if self._refused and now - self._retried > _RETRY_REFUSED_S and not self._in_flight:
            self._retried = now
            context.outbox.resend(())

    def _send(self) -> None:
        context, connection = self._context, self._connection
        if self._on_trial and not self._in_flight:
            self._publish(self._on_trial)
        while not self._on_trial and len(self._in_flight) < connection.window:
            if context.outbox.idle or connection.paho.want_write():
                return
            busy: set[Key] = {queued.key for queued in self._in_flight.values()}
            if not (queued := context.outbox.take(context.clock.now(), busy)):
                return
            if cause := self._oversize(queued):
                self._note_refusal(queued.topic, cause)
                continue
            untried = self._retains(queued) and not self._passed_retained
            if self._qos and (untried or _size(queued) > self._passed_bytes):
                self._on_trial = queued
                if self._in_flight:
                    return
            self._publish(queued)

    def _publish(self, queued: QueuedMessage) -> None:
        clock, connection, expiry = self._context.clock, self._connection, None
        if self.expires_messages and queued.expires is not None:
            # Brokers count whole seconds, and may let the last one run out.
            left_s = min(max(int((queued.expires - clock.now()) / clock.speed) - 1, 1), 2**32 - 1)
            expiry = properties(PacketTypes.PUBLISH, MessageExpiryInterval=left_s)
        # The site is not offline just because a message is too large.
        connection.spares_will = queued is self._on_trial
        retain = self._retains(queued)
        sent = connection.paho.publish(queued.topic, queued.body, self._qos, retain, expiry)
        if self._qos:
            self._in_flight[sent.mid] = queued
        connection.check(sent.rc)
        if not self._qos:
            self._confirm(queued)

    @property
    def _qos(self) -> int:
        return min(self._connection.qos, self._context.lessons.qos)

    def _retains(self, queued: QueuedMessage) -> bool:
        return queued.is_retained and self._connection.retains and self._context.lessons.retains

    def _oversize(self, queued: QueuedMessage) -> str | None:
        lessons, limit = self._context.lessons, self._connection.largest_bytes
        if _size(queued) > limit:
            return limits.describe_size(queued.topic, len(queued.body), limit)
        if _size(queued) > lessons.largest_bytes:
            return limits.describe_size(queued.topic, len(queued.body), sure=lessons.sure)
        return None

    def _on_subscribe(
        self, _: object, __: object, mid: int, reasons: list[ReasonCode], ___: object
    ) -> None:
        for topic, reason in zip(self._subscribing.pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                self._note_refusal(topic, describe_denial(topic))
        self._note_if_subscribed()

    def _note_if_subscribed(self) -> None:
        if not self._subscribing:
            self._context.stale_filters = []
            self._backlog_ends = time.monotonic() + _BACKLOG_PAUSE_S
            self.subscribed = True

    def _on_message(self, _: object, __: object, message: mqtt.MQTTMessage) -> None:
        self._received += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return
        # A message queued through a long outage is marked as retained, since its age is unknown.
        undated = bool(message.retain)
        if self._in_backlog:
            self._backlog_ends = time.monotonic() + _BACKLOG_PAUSE_S
            # An event carries its own times, and a queued change must not pass for an old one.
            undated |= self._backlog_is_old and kind_of(topic) != "event"
        if self._context.filters.match(topic):
            self._deliver(
                Incoming(topic, bytes(message.payload), self._context.clock.now(), undated)
            )

    def _on_publish(self, _: object, __: object, mid: int, reason: ReasonCode, ___: object) -> None:
        # paho also reports a message of QoS 0, as soon as it is written.
        if (queued := self._in_flight.pop(mid, None)) is None:
            return
        if queued is self._on_trial:
            self._on_trial, self._connection.spares_will = None, False
        if reason.is_failure:
            cause = limits.describe_rejection(queued.topic, len(queued.body), reason)
            self._note_refusal(queued.topic, cause)
            return
        self._passed_bytes = max(self._passed_bytes, _size(queued))
        self._passed_retained |= self._retains(queued)
        self._context.lessons.passed(_size(queued))
        self._confirm(queued)

    def _confirm(self, queued: QueuedMessage) -> None:
        # An empty message only withdraws an offer, and shows nothing about the next one.
        if queued.body:
            self._refused.discard(queued.topic)
            self._context.logged.discard(queued.topic)
        self._context.outbox.confirm(queued)

    def _note_gaps(self) -> None:
        lessons = self._context.lessons
        self._gaps = limits.describe_gaps(self._connection, lessons.retains, lessons.qos)
        for name, cause in self._gaps.items():
            self._log_once(name, cause)

    def _note_refusal(self, topic: str, cause: str) -> None:
        if len(self._refused) < _MOST_REFUSALS:
            self._refused.add(topic)
            self._log_once(topic, cause)

    def _log_once(self, subject: str, cause: str) -> None:
        if subject not in self._context.logged:
            self._context.logged.add(subject)
            log.warning("%s: %s", self._context.dialer.settings.url, cause)


def _size(queued: QueuedMessage) -> int:
    return limits.packet_bytes(queued.topic, len(queued.body))
