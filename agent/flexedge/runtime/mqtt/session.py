"""One connection to a broker, from CONNECT until it ends.

Each has a new paho client, driven from one thread. So paho never queues or resends anything: an
offer that expired while the link was down cannot be sent, and the will is always a recent one.
"""

import contextlib
import logging
import math
import select
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.config.broker import BrokerSettings
from flexedge.messages.topics import Incoming, kind_of
from flexedge.runtime.clock import Clock
from flexedge.runtime.mqtt.connection import (
    UNSUPPORTED_PROTOCOL,
    Credentials,
    describe_denial,
    describe_refusal,
)
from flexedge.runtime.mqtt.filters import Filters
from flexedge.runtime.mqtt.outbox import Outbox
from flexedge.runtime.storage.store import Key, QueuedMessage

log = logging.getLogger(__name__)

_SESSION_EXPIRY_S = 7 * 86400
_MAX_PACKET_BYTES = 16_000_000
_CONNECT_S = 10
_SUBSCRIBE_S = 60
_IN_FLIGHT = 10
_RETRY_REFUSED_S = 3600
# MQTT does not mark what a broker queued. It comes first, in a burst that ends in a pause.
_BACKLOG_PAUSE_S = 0.2
_BACKLOG_LONGEST_S = 3.0


class RefusedError(Exception):
    """The broker refused or ended the connection; the text says why, and any fix."""


class ProtocolRefusedError(RefusedError):
    pass


@dataclass
class ConnectionContext:
    """What all the connections to one broker share."""

    settings: BrokerSettings
    credentials: Credentials
    client_id: str
    filters: Filters
    clock: Clock
    outbox: Outbox = field(default_factory=Outbox)
    #: Filters of earlier settings, which the broker's session may still hold.
    stale_filters: list[str] = field(default_factory=list)
    will: QueuedMessage | None = None


class Session:
    def __init__(
        self,
        context: ConnectionContext,
        protocol: MQTTProtocolVersion,
        deliver: Callable[[Incoming], None],
        backlog_is_old: bool,
    ) -> None:
        self.expires_messages = protocol == mqtt.MQTTv5
        self.opened = False
        self.accepted = False
        self.subscribed = False
        #: The topics and filters that the broker would not take.
        self.refused: set[str] = set()
        self._context = context
        self._deliver = deliver
        self._backlog_is_old = backlog_is_old
        self._backlog_ends = self._backlog_limit = 0.0
        self._in_backlog = False
        self._in_flight: dict[int, QueuedMessage] = {}
        self._window = _IN_FLIGHT
        self._largest_bytes = math.inf
        self._received = 0
        self._answer_by = self._tended = self._retried = time.monotonic()
        self._error: Exception | None = None
        client = self._client = context.credentials.client(context.client_id, protocol, True)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish

    @property
    def caught_up(self) -> bool:
        return self.subscribed and not self._in_backlog

    @property
    def flushed(self) -> bool:
        return self._context.outbox.idle and not self._in_flight

    def open(self, answer_s: float) -> None:
        """Send CONNECT, which the broker has `answer_s` to answer."""
        client, settings = self._client, self._context.settings
        if will := self._context.will:
            client.will_set(will.topic, will.body, 1, retain=True)
        client.connect_timeout = _CONNECT_S
        if self.expires_messages:
            properties = _properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _SESSION_EXPIRY_S
            properties.MaximumPacketSize = _MAX_PACKET_BYTES
            client.connect(
                *settings.address, settings.keepalive_s, clean_start=False, properties=properties
            )
        else:
            client.connect(*settings.address, settings.keepalive_s)
        self.opened = True
        self._answer_by = time.monotonic() + answer_s

    def turn(self, wakeup_reader: socket.socket) -> None:
        """Wait a second at most, then do what is due. Raises when the connection has ended."""
        client = self._client
        wire = client.socket()
        if wire is None:
            raise self._error or ConnectionResetError
        buffered = isinstance(wire, ssl.SSLSocket) and wire.pending() > 0
        wait_s = 0 if buffered else _BACKLOG_PAUSE_S if self._in_backlog else 1
        writers = [wire] if client.want_write() else []
        readable, writable, _ = select.select([wire, wakeup_reader], writers, [], wait_s)
        if wakeup_reader in readable:
            wakeup_reader.recv(4096)
        if buffered or wire in readable:
            self._read()
        if writable:
            self._check(client.loop_write())
        now = time.monotonic()
        if self._in_backlog and now >= min(self._backlog_ends, self._backlog_limit):
            self._in_backlog = False
        if now - self._tended >= 0.5:
            self._tend(now)
        if self.subscribed and not self._context.outbox.idle:
            self._send()

    def close(self, politely: bool) -> None:
        """Unless `politely`, the broker publishes the will."""
        client = self._client
        if politely:
            client.disconnect()
        if wire := client.socket():
            with contextlib.suppress(OSError):
                wire.close()
        # The callbacks make a cycle, which would hold the client's buffers until a collection.
        client.on_connect = client.on_disconnect = client.on_subscribe = None
        client.on_message = client.on_publish = None

    def _read(self) -> None:
        for _ in range(100):
            before = self._received
            self._check(self._client.loop_read())
            if self._received == before:
                return

    def _check(self, code: MQTTErrorCode) -> None:
        if code or self._error:
            raise self._error or ConnectionResetError

    def _tend(self, now: float) -> None:
        self._tended = now
        self._check(self._client.loop_misc())
        if not self.subscribed and now > self._answer_by:
            raise TimeoutError
        if not self.expires_messages:
            self._context.outbox.withdraw(self._context.clock.now())
        if self.refused and now - self._retried > _RETRY_REFUSED_S:
            self._retried = now
            self._context.outbox.resend(())

    def _send(self) -> None:
        clock = self._context.clock
        while len(self._in_flight) < self._window:
            now = clock.now()
            busy: set[Key] = {queued.key for queued in self._in_flight.values()}
            if not (queued := self._context.outbox.take(now, busy)):
                return
            if len(queued.topic) + len(queued.body) + 20 > self._largest_bytes:
                self._note_refusal(queued.topic, f"{queued.topic} is above its size limit.")
                continue
            properties = None
            if self.expires_messages and queued.expires is not None:
                properties = _properties(PacketTypes.PUBLISH)
                # Brokers count whole seconds, and may let the last one run out.
                left_s = int((queued.expires - now) / clock.speed) - 1
                properties.MessageExpiryInterval = min(max(left_s, 1), 2**32 - 1)
            retain = queued.number is None
            sent = self._client.publish(queued.topic, queued.body, 1, retain, properties)
            self._check(sent.rc)
            self._in_flight[sent.mid] = queued

    def _on_connect(
        self,
        client: mqtt.Client,
        _: object,
        flags: mqtt.ConnectFlags,
        reason: ReasonCode,
        limits: Properties | None,
    ) -> None:
        if reason.is_failure:
            kind = ProtocolRefusedError if reason == UNSUPPORTED_PROTOCOL else RefusedError
            self._error = kind(describe_refusal(reason))
            return
        context = self._context
        self.accepted = True
        self._answer_by = time.monotonic() + _SUBSCRIBE_S
        self._window = min(_IN_FLIGHT, getattr(limits, "ReceiveMaximum", _IN_FLIGHT))
        self._largest_bytes = getattr(limits, "MaximumPacketSize", math.inf)
        self._backlog_is_old &= flags.session_present
        self._in_backlog = True
        self._backlog_ends = self._backlog_limit = time.monotonic() + _BACKLOG_LONGEST_S
        # The will has replaced the status; a broker without the session has lost the rest too.
        lost = [context.will.topic] if flags.session_present and context.will else None
        context.outbox.resend(lost)
        if context.stale_filters:
            client.unsubscribe(context.stale_filters)
        if context.filters.subscriptions:
            client.subscribe([(topic, 1) for topic in context.filters.subscriptions])
        else:
            self._on_subscribe(client, None, 0, [], None)

    def _on_subscribe(
        self, _: object, __: object, ___: int, reasons: list[ReasonCode], ____: object
    ) -> None:
        for topic, reason in zip(self._context.filters.subscriptions, reasons, strict=False):
            if reason.is_failure:
                self._note_refusal(topic, describe_denial(topic))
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
        queued = self._in_flight.pop(mid)
        if reason.is_failure:
            cause = f"it refused {queued.topic} ({reason}). Check its access rules."
            self._note_refusal(queued.topic, cause)
        else:
            self.refused.discard(queued.topic)
            self._context.outbox.confirm(queued)

    def _on_disconnect(
        self, _: object, __: object, flags: mqtt.DisconnectFlags, reason: ReasonCode, ___: object
    ) -> None:
        if self._error:
            return
        if flags.is_disconnect_packet_from_server:
            self._error = RefusedError(f"it ended the connection ({reason}).")
        elif reason == "Keep alive timeout":
            self._error = TimeoutError()

    def _note_refusal(self, topic: str, cause: str) -> None:
        if topic not in self.refused and len(self.refused) < 20:
            self.refused.add(topic)
            log.warning("%s: %s", self._context.settings.url, cause)


def _properties(packet: int) -> Properties:
    return Properties(packet)  # type: ignore[no-untyped-call]
