"""Opens a connection with the best protocol and the best will that a broker takes.

A broker may take the login for the client id, as Mosquitto does with `use_username_as_clientid`.
Any connection then lands in the daemon's session, whatever id it gives. So no attempt here starts
clean or lets the session end with it, unless its caller asks for that.
"""

import contextlib
import os
import threading
import time
from typing import Literal

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from flexedge.config.broker import BrokerSettings
from flexedge.runtime.mqtt.connection import SESSION_S, Connection, RefusedError, Will, properties
from flexedge.runtime.mqtt.credentials import Credentials

#: `kept` outlives the connection, `brief` ends with it, and `clean` also discards an earlier one.
SessionKind = Literal["kept", "brief", "clean"]

_CONNECT_S = 10
_ANSWER_S = 20
_PROBE_AFTER_S = 1
_LARGEST_INCOMING_BYTES = 16_000_000
_OLD = "Unsupported protocol version"
_NOT_THE_WILL = {_OLD, "Bad user name or password", "Client identifier not valid", "Banned"}
_PASSING = {"Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded"}


class _HungUpError(ConnectionResetError):
    """The broker was reached, and closed the connection without a word."""


class _SilenceError(TimeoutError):
    """The broker was reached, and did not answer."""


class _OldBrokerError(Exception):
    pass


class Dialer:
    """Reads the passwords and certificates when it is made, and so may raise InputError."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.settings = settings
        #: Once set, an attempt ends with ConnectionAbortedError.
        self.stopping = threading.Event()
        self._credentials = Credentials(settings)

    def connect(
        self, client_id: str, will: Will | None = None, session: SessionKind = "kept"
    ) -> Connection:
        """MQTT 5 where the broker has it. Raises OSError or RefusedError."""
        try:
            return self._with_best_will(mqtt.MQTTv5, client_id, will, session)
        except _OldBrokerError:
            return self._with_best_will(mqtt.MQTTv311, client_id, will, session)
        except _SilenceError:
            # Without a certificate, the probe has already looked for an old broker.
            if not self.settings.cert_file:
                raise
        except _HungUpError:
            pass
        old = self._with_best_will(mqtt.MQTTv311, client_id, will, session)
        # The link may have been at fault, and not the version. Now it is known to be up.
        return self._improve(old, mqtt.MQTTv5, client_id, [old.will], session)

    def visit(self, will: Will | None = None) -> Connection:
        """Connect under a new id, and so learn whether the login has a session of its own.

        The session is kept if `session_present`. Any other is this visit's, and has been ended.
        """
        client_id = self.new_id()
        connection = self.connect(client_id, will)
        if not connection.session_present:
            connection.close(end_session=True)
            if not connection.speaks_5:
                self._attempt(mqtt.MQTTv311, client_id, None, "clean").close()
        return connection

    def new_id(self) -> str:
        # It starts as the daemon's does, for a broker that admits ids by their prefix.
        return (self.settings.client_id or "flexedge")[:116] + os.urandom(6).hex()

    def _with_best_will(
        self, protocol: MQTTProtocolVersion, client_id: str, will: Will | None, session: SessionKind
    ) -> Connection:
        try:
            return self._attempt(protocol, client_id, will, session)
        except RefusedError as error:
            if will is None or error.reason in _NOT_THE_WILL | _PASSING:
                raise
        except _HungUpError:
            if will is None:
                raise
        bare = self._attempt(protocol, client_id, None, session)
        wills: list[Will | None] = [will._replace(qos=bare.qos, retain=bare.retains)]
        if not bare.speaks_5:
            # MQTT 3.1.1 does not say what a broker lacks.
            forms = ((1, False), (0, True), (0, False))
            wills += [will._replace(qos=qos, retain=retain) for qos, retain in forms]
        return self._improve(bare, protocol, client_id, wills, session)

    def _improve(
        self,
        held: Connection,
        protocol: MQTTProtocolVersion,
        client_id: str,
        wills: list[Will | None],
        session: SessionKind,
    ) -> Connection:
        """The first attempt that is accepted takes over from `held`. One refused leaves it be."""
        for will in wills:
            with contextlib.suppress(OSError, RefusedError, _OldBrokerError):
                better = self._attempt(protocol, client_id, will, session)
                better.session_present = held.session_present
                held.close()
                return better
        return held

    def _attempt(
        self, protocol: MQTTProtocolVersion, client_id: str, will: Will | None, session: SessionKind
    ) -> Connection:
        paho = self._credentials.client(client_id, protocol, session == "kept")
        connection = Connection(paho, will)
        wishes = properties(PacketTypes.CONNECT, MaximumPacketSize=_LARGEST_INCOMING_BYTES)
        if session == "kept":
            wishes.SessionExpiryInterval = SESSION_S
        try:
            self._open(connection, session == "clean", wishes)
            began = time.monotonic()
            if connection.speaks_5 and not self._answered(connection, _PROBE_AFTER_S):
                is_old = self._probe_finds_old_broker()
                # The link may only be slow, and then the answer has come in the meantime.
                if not self._answered(connection, 0) and is_old:
                    raise _OldBrokerError
            if not self._answered(connection, began + _ANSWER_S - time.monotonic()):
                raise _SilenceError
        except BaseException as error:
            connection.close()
            if isinstance(error, RefusedError) and error.reason == _OLD and connection.speaks_5:
                raise _OldBrokerError from None
            raise
        return connection

    def _probe_finds_old_broker(self) -> bool:
        """An old broker may misread a full CONNECT and wait for more, but not an empty one.

        An empty one cannot ask to keep a session, so it must carry no login and no certificate.
        """
        if self.settings.cert_file:
            return False
        probe = Connection(self._credentials.client(protocol=mqtt.MQTTv5), None)
        probe.paho.username_pw_set(None)
        try:
            self._open(probe, True, None)
            self._answered(probe, _CONNECT_S)
        except RefusedError as error:
            return error.reason == _OLD
        except OSError as error:
            return isinstance(error, _HungUpError)
        finally:
            probe.close()
        return False

    def _open(self, connection: Connection, clean: bool, wishes: Properties | None) -> None:
        if self.stopping.is_set():
            raise ConnectionAbortedError
        paho, settings = connection.paho, self.settings
        paho.connect_timeout = _CONNECT_S
        if connection.speaks_5:
            paho.connect(
                *settings.address, settings.keepalive_s, clean_start=clean, properties=wishes
            )
        else:
            paho.connect(*settings.address, settings.keepalive_s)

    def _answered(self, connection: Connection, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not connection.accepted:
            if self.stopping.is_set():
                raise ConnectionAbortedError
            left_s = deadline - time.monotonic()
            try:
                connection.poll(min(max(left_s, 0), 0.1))
            except ConnectionResetError:
                raise _HungUpError from None
            if left_s <= 0:
                break
        return connection.accepted
