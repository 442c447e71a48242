"""A command's own connections to the fleet's broker."""

import contextlib
import hashlib
import queue
import time
from collections.abc import Callable, Iterator, Sequence

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.messages.topics import Incoming, Outgoing
from flexedge.runtime.mqtt.connection import (
    Credentials,
    connected,
    describe_denial,
    describe_failure,
    describe_refusal,
)

# MQTT does not mark the last stored message, so a silence this long is taken for the end.
_QUIET_S = 1.0
_LONGEST_S = 120.0
_TIMEOUT_S = 30.0
_BATCH = 200


def retained(settings: BrokerSettings, topics: Sequence[str]) -> Iterator[Incoming]:
    """The messages that the broker holds under some filters."""
    inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
    with connected(settings, topics, lambda _, __, m: inbox.put(_incoming(m))) as client:
        began = last_stored = time.monotonic()
        while time.monotonic() < began + _LONGEST_S:
            with contextlib.suppress(queue.Empty):
                message = inbox.get(timeout=0.1)
                yield message
                last_stored = time.monotonic() if message.retained else last_stored
            if inbox.empty() and time.monotonic() > last_stored + _QUIET_S:
                break
        if not client.is_connected():
            raise _lost(settings)


def publish(settings: BrokerSettings, messages: Sequence[Outgoing]) -> None:
    """Returns once the broker has taken every message."""
    with connected(settings) as client:
        for first in range(0, len(messages), _BATCH):
            batch = messages[first : first + _BATCH]
            for receipt in [client.publish(m.topic, m.body(), 1, m.retain) for m in batch]:
                try:
                    receipt.wait_for_publish(_TIMEOUT_S)
                    taken = receipt.is_published()
                except (RuntimeError, ValueError):
                    taken = False
                if not taken:
                    raise _lost(settings)


class Mailbox:
    """A session in which the broker keeps one event's results while no command is running."""

    def __init__(self, settings: BrokerSettings, event_id: str) -> None:
        self._settings = settings
        # Brokers need accept no more than 23 letters and digits.
        self._client_id = "flexedge" + hashlib.sha256(event_id.encode()).hexdigest()[:15]

    def collect(
        self,
        topics: Sequence[str],
        keep: Callable[[list[Incoming]], None],
        wait: Callable[[], bool] = lambda: False,
    ) -> None:
        """Subscribe, and hand over what has come and what comes while `wait` is true.

        The broker is told that a message arrived only after `keep` has returned.
        """
        inbox: list[mqtt.MQTTMessage] = []
        with self._session(keep_session=True, inbox=inbox) as (client, answer):
            for first in range(0, len(topics), _BATCH):
                batch = topics[first : first + _BATCH]
                client.subscribe([(topic, 1) for topic in batch])
                for topic, reason in zip(batch, answer(), strict=False):
                    if reason.is_failure:
                        raise InputError(f"{self._settings.url}: {describe_denial(topic)}")
            last = time.monotonic()
            while inbox or wait() or time.monotonic() < last + _QUIET_S:
                held = len(inbox)
                if client.loop(0.05):
                    raise _lost(self._settings)
                if inbox and len(inbox) in (held, _BATCH):
                    keep([_incoming(message) for message in inbox])
                    for message in inbox:
                        client.ack(message.mid, message.qos)
                    inbox.clear()
                    last = time.monotonic()

    def close(self) -> None:
        """Have the broker forget the session."""
        with self._session(keep_session=False, inbox=[]):
            pass

    @contextlib.contextmanager
    def _session(
        self, keep_session: bool, inbox: list[mqtt.MQTTMessage]
    ) -> Iterator[tuple[mqtt.Client, Callable[[], list[ReasonCode]]]]:
        settings = self._settings
        client = Credentials(settings).client(self._client_id, keep_session=keep_session)
        answers: list[list[ReasonCode]] = []
        client.manual_ack_set(True)
        client.on_connect = lambda _, __, ___, reason, ____: answers.append([reason])
        client.on_subscribe = lambda _, __, ___, reasons, ____: answers.append(reasons)
        client.on_message = lambda _, __, message: inbox.append(message)

        def answer() -> list[ReasonCode]:
            deadline = time.monotonic() + _TIMEOUT_S
            while not answers:
                if (client.loop(0.1) and not answers) or time.monotonic() > deadline:
                    raise _lost(settings)
            return answers.pop()

        try:
            client.connect(*settings.address, settings.keepalive_s)
        except OSError as error:
            raise InputError(f"{settings.url}: {describe_failure(error)}") from None
        try:
            if (reason := answer()[0]).is_failure:
                raise InputError(f"{settings.url}: {describe_refusal(reason)}")
            yield client, answer
        finally:
            client.disconnect()


def _incoming(message: mqtt.MQTTMessage) -> Incoming:
    return Incoming(message.topic, bytes(message.payload), time.time(), message.retain)


def _lost(settings: BrokerSettings) -> InputError:
    return InputError(f"{settings.url}: the connection was lost. Run the same command again.")
