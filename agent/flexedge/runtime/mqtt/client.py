"""The MQTT client of every command. The daemon has its own long-lived links, in `link`."""

import contextlib
import functools
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.messages.topics import Incoming, covers
from flexedge.runtime.mqtt import limits
from flexedge.runtime.mqtt.connection import Connection, RefusedError
from flexedge.runtime.mqtt.credentials import describe_denial, describe_failure
from flexedge.runtime.mqtt.dialer import Dialer, SessionKind

log = logging.getLogger(__name__)

_ANSWER_S = 30
_PACKETS_AT_ONCE = 25
# MQTT does not mark the last stored message, so a silence this long is taken for the end.
QUIET_S = 1.0
# A running daemon takes its session back after a quarter of a second.
_GUEST_QUIET_S = 0.05
_LONGEST_BACKLOG_S = 120


class TooLargeError(InputError):
    """A message was above the broker's size limit; if not `sure`, the broker only hung up."""

    def __init__(self, text: str, sure: bool) -> None:
        super().__init__(text)
        self.sure = sure


class Client:
    """One connection, open inside a `with` block. Every failure is an InputError.

    It has no thread, and reads only while one of its methods runs. So a slow reader leaves the
    backlog with the broker, and memory stays bounded. It does not reconnect.

    Where the broker gives a login one session, whatever the client id, this is a guest in the
    daemon's. It then acknowledges nothing, discards nothing, and takes its subscriptions back.
    """

    def __init__(
        self, settings: BrokerSettings, client_id: str | None = None, keep_session: bool = False
    ) -> None:
        """With `keep_session`, the broker sends each message again until `acknowledge` is called.

        Without it, the session of a given `client_id` is discarded.
        """
        self.is_guest = False
        self._settings = settings
        self._dialer = Dialer(settings)
        self._client_id = client_id
        self._keeps_session = keep_session
        self._inbox: deque[tuple[Incoming, int, int]] = deque()
        self._unacknowledged: list[tuple[int, int]] = []
        self._answers: dict[int | None, list[ReasonCode]] = {}
        self._filters: set[str] = set()
        self._in_flight: dict[int, tuple[str, int]] = {}
        self._refusals: list[InputError] = []
        self._round_trip_s = 0.0
        self._reads = 0

    def __enter__(self) -> Self:
        with connecting(self._settings):
            self._adopt(self._connect())
        if self._keeps_session and (cause := limits.describe_session(self._connection)):
            log.warning("%s: %s", self._settings.url, cause)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._leaves_no_trace and self._filters:
                self._take_back_subscriptions()
        finally:
            self._connection.close()

    def subscribe(self, topics: Sequence[str]) -> None:
        self._subscribe(topics, 1)

    def publish(self, messages: Iterable[tuple[str, str]]) -> None:
        """Send (topic, body) pairs, not retained. Returns once the broker has taken them all.

        If it refuses some, the others are still sent. Only MQTT 5 tells of a refusal.
        """
        connection, paho = self._connection, self._connection.paho
        self._refusals = []
        for topic, text in messages:
            body = text.encode()
            if limits.packet_bytes(topic, len(body)) > connection.largest_bytes:
                cause = limits.describe_size(topic, len(body), connection.largest_bytes)
                self._refusals.append(TooLargeError(f"{self._settings.url}: {cause}", sure=True))
                continue
            self._require(lambda: len(self._in_flight) < connection.window)
            sent = paho.publish(topic, body, connection.qos)
            if connection.qos:
                self._in_flight[sent.mid] = (topic, len(body))
            with self._noticing_loss():
                connection.check(sent.rc)
        self._require(lambda: not self._in_flight and not paho.want_write())
        if len(self._refusals) > 1:
            raise InputError(f"{self._refusals[0]} It refused {len(self._refusals)} in all.")
        if self._refusals:
            raise self._refusals[0]

    def receive(self, timeout_s: float) -> Incoming | None:
        """The next message, or None if none comes in time. With 0, it looks once."""
        self._wait(lambda: bool(self._inbox), timeout_s)
        if not self._inbox:
            return None
        message, mid, qos = self._inbox.popleft()
        if self._keeps_session and not self.is_guest:
            self._unacknowledged.append((mid, qos))
        return message

    def acknowledge(self) -> None:
        """Tell the broker that all that `receive` has returned is safely stored."""
        for mid, qos in self._unacknowledged:
            self._connection.paho.ack(mid, qos)
        self._unacknowledged.clear()

    def retained(self, topics: Sequence[str]) -> Iterator[Incoming]:
        """Subscribe, and yield what the broker has retained, with any live message in between."""
        self.subscribe(topics)
        yield from self._backlog(topics)
        if self._leaves_no_trace:
            yield from self._unsubscribe_and_drain(topics)

    def retained_exactly(self, topics: Sequence[str]) -> Iterator[Incoming]:
        """`retained` for any number of topics with no wildcard. It leaves no subscription."""
        room = max(limits.FILTERS_ON_A_CONNECTION - len(self._filters), 1)
        for batch in limits.batches(list(dict.fromkeys(topics)), room):
            new = [topic for topic in batch if topic not in self._filters]
            self._subscribe([topic for topic in batch if topic in self._filters], 1)
            # At QoS 0 nothing waits for an acknowledgement, or stays behind in a kept session.
            self._subscribe(new, 0)
            try:
                yield from self._backlog(batch)
            except GeneratorExit:
                with contextlib.suppress(InputError):
                    self._unsubscribe(new)
                raise
            yield from self._unsubscribe_and_drain(new)

    @property
    def _leaves_no_trace(self) -> bool:
        return self.is_guest and not self._keeps_session

    def _connect(self) -> Connection:
        dialer = self._dialer
        if self._settings.has_login and (visit := dialer.visit()).session_present:
            self.is_guest = True
            return visit
        kind: SessionKind = "clean" if self._client_id else "brief"
        return dialer.connect(
            self._client_id or dialer.new_id(), session="kept" if self._keeps_session else kind
        )

    def _adopt(self, connection: Connection) -> None:
        self._connection, paho = connection, connection.paho
        self._answers.clear()
        paho.manual_ack_set(self._keeps_session or self.is_guest)
        paho.on_subscribe = paho.on_unsubscribe = self._on_answer
        paho.on_message = self._on_message
        paho.on_publish = self._on_publish

    def _on_the_wire(self, topic: str) -> str:
        """A guest's filter is spelt another way, so as not to replace or remove the daemon's."""
        if not self._leaves_no_trace:
            return topic
        return f"{topic[:-1]}+/#" if topic.endswith("#") else f"{topic}/#"

    def _subscribe(self, topics: Sequence[str], qos: int) -> None:
        qos = 0 if self._leaves_no_trace else qos
        self._filters.update(topics)
        paho = self._connection.paho
        answers = self._ask(topics, lambda batch: paho.subscribe([(one, qos) for one in batch]))
        for topic, reason in answers:
            if reason.is_failure:
                raise self._error(describe_denial(topic))

    def _unsubscribe(self, topics: Sequence[str]) -> None:
        self._ask(topics, self._connection.paho.unsubscribe)
        self._filters.difference_update(topics)

    def _unsubscribe_and_drain(self, topics: Sequence[str]) -> Iterator[Incoming]:
        self._unsubscribe(topics)
        while self._inbox and (message := self.receive(0)):
            yield message

    def _take_back_subscriptions(self) -> None:
        with contextlib.suppress(InputError):
            self._unsubscribe(sorted(self._filters))
            return
        # The daemon has taken its session back, and these subscriptions with it.
        with contextlib.suppress(InputError), connecting(self._settings):
            self._connection.close()
            self._adopt(self._dialer.connect(self._dialer.new_id()))
            self._unsubscribe(sorted(self._filters))

    def _ask(
        self, topics: Sequence[str], send: Callable[[list[str]], tuple[int, int | None]]
    ) -> list[tuple[str, ReasonCode]]:
        """Send filters in packets of a size that any broker takes, and wait for the answers."""
        reasons: list[tuple[str, ReasonCode]] = []
        for group in limits.batches(topics, _PACKETS_AT_ONCE * limits.FILTERS_IN_A_PACKET):
            began, asked = time.monotonic(), {}
            for batch in limits.batches(group):
                code, mid = send([self._on_the_wire(topic) for topic in batch])
                with self._noticing_loss():
                    self._connection.check(code)
                asked[mid] = batch
            for mid, batch in asked.items():
                self._require(functools.partial(self._answers.__contains__, mid))
                reasons += zip(batch, self._answers.pop(mid), strict=False)
            self._round_trip_s = time.monotonic() - began
        return reasons

    def _backlog(self, topics: Sequence[str]) -> Iterator[Incoming]:
        """Ends in a silence, or when every topic has come. Only time spent waiting counts."""
        # A broker sends a few messages, and then waits a round trip for their acknowledgement.
        quiet_s = _GUEST_QUIET_S if self._leaves_no_trace else QUIET_S + self._round_trip_s
        missing, left_s, waited_s, last_retained = set(topics), quiet_s, 0.0, time.monotonic()
        while missing and left_s > 0 and waited_s < _LONGEST_BACKLOG_S:
            began, reads = time.monotonic(), self._reads
            message = self.receive(left_s)
            spent_s = time.monotonic() - began
            left_s, waited_s = left_s - spent_s, waited_s + spent_s
            if message is None:
                # Bytes that keep coming are a large message on a slow link.
                left_s = quiet_s if self._reads > reads + 2 and not self.is_guest else 0
                continue
            yield message
            if message.retained:
                missing.discard(message.topic)
                left_s, last_retained = quiet_s, time.monotonic()
            elif began - last_retained > _LONGEST_BACKLOG_S:
                return

    def _on_answer(
        self, _: object, __: object, mid: int, reasons: list[ReasonCode], ___: object
    ) -> None:
        self._answers[mid] = reasons

    def _on_message(self, _: object, __: object, message: mqtt.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            topic = message.topic
            # A guest subscribes at QoS 0, so anything else is the daemon's.
            if self._leaves_no_trace and (
                message.qos or not any(covers(wanted, topic) for wanted in self._filters)
            ):
                return
            heard = Incoming(topic, bytes(message.payload), time.time(), message.retain)
            self._inbox.append((heard, message.mid, message.qos))

    def _on_publish(self, _: object, __: object, mid: int, reason: ReasonCode, ___: object) -> None:
        if (sent := self._in_flight.pop(mid, None)) and reason.is_failure:
            self._refusals.append(self._error(limits.describe_rejection(*sent, reason)))

    def _wait(self, condition: Callable[[], bool], seconds: float) -> None:
        connection, deadline = self._connection, time.monotonic() + seconds
        with self._noticing_loss():
            while not condition():
                self._reads += connection.poll(min(max(deadline - time.monotonic(), 0), 1))
                connection.check(connection.paho.loop_misc())
                if time.monotonic() >= deadline:
                    return

    def _require(self, condition: Callable[[], bool]) -> None:
        self._wait(condition, _ANSWER_S)
        if not condition():
            raise self._lost(TimeoutError())

    @contextlib.contextmanager
    def _noticing_loss(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RefusedError) as error:
            raise self._lost(error) from None

    def _lost(self, error: Exception) -> InputError:
        topic, size = max(self._in_flight.values(), key=lambda sent: sent[1], default=("", 0))
        self._in_flight.clear()
        sure = limits.says_too_large(error)
        hung_up = isinstance(error, ConnectionResetError) and not self.is_guest
        if topic and (sure or (hung_up and size > limits.SMALL_BYTES)):
            cause = limits.describe_size(topic, size, sure=sure)
            return TooLargeError(f"{self._settings.url}: {cause}", sure)
        if self.is_guest:
            return self._error(
                "the connection was lost. This broker gives a login one session, which a running "
                "daemon takes back. Stop the daemon, or run this with another login."
            )
        cause = str(error) if isinstance(error, RefusedError) else "the connection was lost."
        if topic:
            # Some brokers hang up on a message that they do not allow.
            return self._error(f"{cause} Check the broker, and its access rules for {topic}.")
        return self._error(f"{cause} Check the broker, and run this again.")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._settings.url}: {cause}")


@contextlib.contextmanager
def connecting(settings: BrokerSettings) -> Iterator[None]:
    """Turns a failure to connect into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{settings.url}: {describe_failure(error)}") from None
    except RefusedError as error:
        raise InputError(f"{settings.url}: {error}") from None


def listen(
    settings: BrokerSettings, topics: Sequence[str], seconds: float | None
) -> Iterator[Incoming]:
    """Yield messages for `seconds`, or for ever if that is None, on a connection of its own."""
    with Client(settings) as client:
        client.subscribe(topics)
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        while (left_s := deadline - time.monotonic()) > 0:
            if message := client.receive(left_s):
                yield message


def retained(settings: BrokerSettings, topics: Sequence[str]) -> Iterator[Incoming]:
    """`Client.retained` on a connection of its own."""
    with Client(settings) as client:
        yield from client.retained(topics)
