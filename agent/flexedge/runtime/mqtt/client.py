"""The MQTT client of every command. The daemon has its own long-lived links, in `link`."""

import contextlib
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.messages.topics import Incoming
from flexedge.runtime.mqtt.connection import (
    Credentials,
    describe_denial,
    describe_failure,
    describe_refusal,
)

_CONNECT_S = 10
_ANSWER_S = 30
_BATCH = 200
# MQTT does not mark the last stored message, so a silence this long is taken for the end.
QUIET_S = 1.0
_LONGEST_BACKLOG_S = 120


class Client:
    """One connection, open inside a `with` block. Every failure is an InputError.

    It has no thread, and reads only while one of its methods runs. So a slow reader leaves the
    backlog with the broker, and memory stays bounded. It does not reconnect.
    """

    def __init__(
        self, settings: BrokerSettings, client_id: str | None = None, keep_session: bool = False
    ) -> None:
        """With no `client_id` it makes one up, so that it never disturbs the daemon's session.

        With `keep_session`, the broker sends each message again until `acknowledge` is called.
        """
        self._settings = settings
        self._inbox: deque[tuple[Incoming, int, int]] = deque()
        self._unacknowledged: list[tuple[int, int]] = []
        self._answers: list[list[ReasonCode]] = []
        self._keeps_session = keep_session
        client_id = client_id or f"flexedge{os.urandom(6).hex()}"
        paho = self._paho = Credentials(settings).client(client_id, keep_session=keep_session)
        paho.manual_ack_set(keep_session)
        paho.connect_timeout = _CONNECT_S
        paho.on_connect = lambda _, __, ___, reason, ____: self._answers.append([reason])
        paho.on_subscribe = lambda _, __, ___, reasons, ____: self._answers.append(reasons)
        paho.on_message = self._on_message

    def __enter__(self) -> Self:
        try:
            self._paho.connect(*self._settings.address, self._settings.keepalive_s)
            self._run_until(lambda: bool(self._answers), _CONNECT_S)
            if not self._answers:
                raise TimeoutError
            if (reason := self._answers.pop()[0]).is_failure:
                raise self._error(describe_refusal(reason))
        except OSError as error:
            self.__exit__()
            raise self._error(describe_failure(error)) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._paho.disconnect()

    def subscribe(self, topics: Sequence[str]) -> None:
        for first in range(0, len(topics), _BATCH):
            batch = topics[first : first + _BATCH]
            self._paho.subscribe([(topic, 1) for topic in batch])
            self._require(lambda: bool(self._answers))
            for topic, reason in zip(batch, self._answers.pop(), strict=False):
                if reason.is_failure:
                    raise self._error(describe_denial(topic))

    def publish(self, messages: Iterable[tuple[str, str]]) -> None:
        """Send (topic, body) pairs, not retained. Returns once the broker has taken them all."""
        receipts: deque[mqtt.MQTTMessageInfo] = deque()
        for topic, body in messages:
            receipts.append(self._paho.publish(topic, body, 1))
            if receipts[-1].rc:
                raise self._lost()
            if len(receipts) > _BATCH:
                self._require(receipts.popleft().is_published)
        for receipt in receipts:
            self._require(receipt.is_published)

    def receive(self, timeout_s: float) -> Incoming | None:
        """The next message, or None if none comes in time."""
        self._wait(lambda: bool(self._inbox), timeout_s)
        if not self._inbox:
            return None
        message, mid, qos = self._inbox.popleft()
        if self._keeps_session:
            self._unacknowledged.append((mid, qos))
        return message

    def acknowledge(self) -> None:
        """Tell the broker that all that `receive` has returned is safely stored."""
        for mid, qos in self._unacknowledged:
            self._paho.ack(mid, qos)
        self._unacknowledged.clear()

    def retained(self, topics: Sequence[str]) -> Iterator[Incoming]:
        """Subscribe, and yield what the broker has retained, with any live message in between."""
        self.subscribe(topics)
        began = last_retained = time.monotonic()
        while (now := time.monotonic()) < min(began + _LONGEST_BACKLOG_S, last_retained + QUIET_S):
            if message := self.receive(last_retained + QUIET_S - now):
                yield message
                last_retained = time.monotonic() if message.retained else last_retained

    def _on_message(self, _: object, __: object, message: mqtt.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            heard = Incoming(message.topic, bytes(message.payload), time.time(), message.retain)
            self._inbox.append((heard, message.mid, message.qos))

    def _run_until(self, condition: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and (left_s := deadline - time.monotonic()) > 0:
            if self._paho.loop(min(left_s, 1)) and not condition():
                raise ConnectionResetError

    def _wait(self, condition: Callable[[], bool], seconds: float) -> None:
        try:
            self._run_until(condition, seconds)
        except OSError:
            raise self._lost() from None

    def _require(self, condition: Callable[[], bool]) -> None:
        self._wait(condition, _ANSWER_S)
        if not condition():
            raise self._lost()

    def _lost(self) -> InputError:
        return self._error("the connection was lost. Check the broker, and run this again.")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._settings.url}: {cause}")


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
