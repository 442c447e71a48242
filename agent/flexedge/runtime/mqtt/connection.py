"""One network connection to a broker: its socket, and what the broker said it can do."""

import contextlib
import math
import os
import select
import socket
import time
from typing import NamedTuple

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.runtime.mqtt.credentials import describe_refusal

#: How long a broker is asked to keep a session.
SESSION_S = 7 * 86400
_IN_FLIGHT = 10
_LINGER_S = 1
_DISCONNECT = b"\xe0\x00"


class RefusedError(Exception):
    """The broker refused or ended the connection; the text says why, and any fix."""

    def __init__(self, text: str, reason: ReasonCode) -> None:
        super().__init__(text)
        self.reason = str(reason)


class UnreadableError(ConnectionResetError):
    """paho closed the connection over a packet that it could not read."""


class Will(NamedTuple):
    topic: str
    body: bytes
    qos: int = 1
    retain: bool = True


class Connection:
    """Driven from one thread. It acknowledges no message until its user turns that on."""

    def __init__(self, paho: mqtt.Client, will: Will | None) -> None:
        self.paho = paho
        self.will = will
        self.speaks_5 = paho.protocol == mqtt.MQTTv5
        self.accepted = False
        self.session_present = False
        self.session_s = SESSION_S
        self.retains = will.retain if will else True
        self.qos = will.qos if will else 1
        self.largest_bytes = math.inf
        self.window = _IN_FLIGHT
        #: While set, the broker is told to drop the will if paho gives up over what it reads.
        self.spares_will = False
        self._reading = False
        self._error: Exception | None = None
        if will:
            paho.will_set(*will)
        paho.manual_ack_set(True)
        paho.on_connect = self._on_connect
        paho.on_disconnect = self._on_disconnect
        paho.on_socket_close = self._on_socket_close

    def poll(self, wait_s: float, wakeup_reader: socket.socket | None = None) -> bool:
        """Wait, then write and read once. Says whether anything came. Raises at the end."""
        wire = self.paho.socket()
        if wire is None:
            raise self._error or ConnectionResetError
        # TLS may hold bytes that `select` does not see.
        buffered = hasattr(wire, "pending") and wire.pending() > 0
        readers = [wire, wakeup_reader] if wakeup_reader else [wire]
        writers = [wire] if self.paho.want_write() else []
        readable, writable, _ = select.select(readers, writers, [], 0 if buffered else wait_s)
        if wakeup_reader and wakeup_reader in readable:
            wakeup_reader.recv(4096)
        if came := buffered or wire in readable:
            self.read()
        if writable:
            self.check(self.paho.loop_write())
        return came

    def read(self) -> None:
        self._reading = True
        try:
            self.check(self.paho.loop_read())
        finally:
            self._reading = False

    def check(self, code: MQTTErrorCode | int) -> None:
        if code or self._error:
            raise self._error or ConnectionResetError

    def close(self, politely: bool = True, end_session: bool = False) -> None:
        """Unless `politely`, the broker publishes the will. Only MQTT 5 can `end_session`."""
        paho = self.paho
        if politely and (wire := paho.socket()):
            farewell = None
            if end_session and self.speaks_5:
                farewell = properties(PacketTypes.DISCONNECT, SessionExpiryInterval=0)
            with contextlib.suppress(OSError), socket.socket(fileno=os.dup(wire.fileno())) as rest:
                paho.disconnect(properties=farewell)
                if self.accepted:
                    _drain(rest)
        if wire := paho.socket():
            with contextlib.suppress(OSError):
                wire.close()
        # The callbacks make a cycle, which would hold the client's buffers until a collection.
        paho.on_connect = paho.on_disconnect = paho.on_socket_close = None
        paho.on_subscribe = paho.on_unsubscribe = paho.on_message = paho.on_publish = None

    def _on_connect(
        self,
        _: object,
        __: object,
        flags: mqtt.ConnectFlags,
        reason: ReasonCode,
        limits: Properties | None,
    ) -> None:
        if reason.is_failure:
            self._error = RefusedError(describe_refusal(reason), reason)
            return
        self.accepted = True
        self.session_present = flags.session_present
        self.session_s = getattr(limits, "SessionExpiryInterval", SESSION_S)
        self.retains &= bool(getattr(limits, "RetainAvailable", True))
        self.qos = min(self.qos, getattr(limits, "MaximumQoS", 1))
        self.largest_bytes = getattr(limits, "MaximumPacketSize", math.inf)
        self.window = min(_IN_FLIGHT, getattr(limits, "ReceiveMaximum", _IN_FLIGHT))

    def _on_disconnect(
        self, _: object, __: object, flags: mqtt.DisconnectFlags, reason: ReasonCode, ___: object
    ) -> None:
        if self._error:
            return
        if flags.is_disconnect_packet_from_server:
            self._error = RefusedError(f"it ended the connection ({reason}).", reason)
        elif reason == "Keep alive timeout":
            self._error = TimeoutError()
        elif reason == "Protocol error":
            self._error = UnreadableError()

    def _on_socket_close(self, _: object, __: object, wire: "mqtt.SocketLike") -> None:
        if self.spares_will and self._reading and not self.paho.want_write():
            with contextlib.suppress(OSError):
                wire.send(_DISCONNECT)


def properties(packet: int, **values: int) -> Properties:
    made = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(made, name, value)
    return made


def _drain(wire: socket.socket) -> None:
    """Closing with bytes unread resets the connection, and the broker may miss the DISCONNECT."""
    wire.shutdown(socket.SHUT_WR)
    deadline = time.monotonic() + _LINGER_S
    while (left_s := deadline - time.monotonic()) > 0:
        wire.settimeout(left_s)
        if not wire.recv(65536):
            return
