"""Listening to a broker for a while, beside the daemon and without disturbing it."""

import contextlib
import math
import queue
import time
from collections.abc import Iterator, Sequence

import paho.mqtt.client as mqtt

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.messages.topics import Incoming
from flexedge.runtime.mqtt.connection import connected

_WAITING_MESSAGES = 1000


def listen(
    broker: BrokerSettings, topics: Sequence[str], seconds: float | None
) -> Iterator[Incoming]:
    """The messages of the next `seconds`, or of all time. Raises InputError."""
    inbox: queue.Queue[Incoming] = queue.Queue(_WAITING_MESSAGES)
    is_over = False

    def hear(_: object, __: object, message: mqtt.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            heard = Incoming(message.topic, bytes(message.payload), time.time(), message.retain)
            # Waiting for room leaves the rest with the broker, and memory bounded.
            while not is_over:
                with contextlib.suppress(queue.Full):
                    inbox.put(heard, timeout=0.1)
                    return

    with connected(broker, topics, hear) as client:
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        try:
            while time.monotonic() < deadline:
                try:
                    yield inbox.get(timeout=0.1)
                except queue.Empty:
                    if not client.is_connected():
                        lost = "the connection was lost. Check the broker, and run this again."
                        raise InputError(f"{broker.url}: {lost}") from None
        finally:
            is_over = True
