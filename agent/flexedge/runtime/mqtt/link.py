"""A network thread that keeps one broker connected."""

import contextlib
import logging
import math
import random
import socket
import threading
import time
from collections.abc import Callable
from typing import Literal

from flexedge.messages.topics import Incoming
from flexedge.runtime.mqtt.connection import RefusedError
from flexedge.runtime.mqtt.credentials import describe_failure
from flexedge.runtime.mqtt.inbox import InboxClosedError
from flexedge.runtime.mqtt.session import ConnectionContext, Session
from flexedge.runtime.storage.store import QueuedMessage

log = logging.getLogger(__name__)

#: A link's table in the settings, which is also the prefix of its flags.
LinkName = Literal["broker", "uplink"]

_FIRST_DELAY_S = 0.5
_LONGEST_DELAY_S = {"broker": 10, "uplink": 120}
# Only a connection that lasted this long resets the retry delay, since two agents with one client
# id keep disconnecting each other.
_STABLE_S = 30
# After an outage shorter than this, a queued message can still be dated by its arrival.
_LONG_OUTAGE_S = 60
_FLUSH_S = 3


class Link:
    def __init__(self, name: LinkName, context: ConnectionContext) -> None:
        self.name = name
        self.context = context
        self.settings = context.dialer.settings
        #: Whether it has been subscribed at any time.
        self.has_listened = False
        self._session: Session | None = None
        self._connected = False
        self._fault: str | None = None
        self._stopping = context.dialer.stopping
        self._flush_by = math.inf

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def settled(self) -> bool:
        """Whether it has received the broker's backlog, or has failed to connect."""
        session = self._session
        return self._fault is not None or (session is not None and session.caught_up)

    def flags(self) -> list[str]:
        session = self._session
        if self._fault is not None:
            return [f"{self.name}_down"]
        return [f"{self.name}_refuses"] if session and session.refuses else []

    def start(
        self, deliver: Callable[[Incoming], None], wake: Callable[[], None], away_s: float
    ) -> None:
        """`wake` is called at each change of state; `away_s` is how long it has been offline."""
        if self.settings.tls and not self.settings.verify:
            log.warning("%s: verify is false, so anyone on the way can pose as it", self.name)
        self._deliver, self._wake = deliver, wake
        self._left = time.monotonic() - away_s
        self._wakeup_reader, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()

    def send(self, queued_messages: list[QueuedMessage]) -> None:
        for queued in queued_messages:
            self.context.outbox.put(queued)
        self._wake_thread()

    def stop(self, withdraw: bool) -> None:
        """Send what waits, then disconnect. `withdraw` clears offers that would never expire."""
        session = self._session
        if withdraw and session and not session.expires_messages:
            self.context.outbox.withdraw(math.inf)
        self._flush_by = time.monotonic() + _FLUSH_S
        self._stopping.set()
        self._wake_thread()

    def join(self) -> None:
        # A thread that waits for a name server or a handshake is left to end by itself.
        self._thread.join(_FLUSH_S + 2 if self._connected else 0.2)
        self._wakeup_writer.close()

    def _wake_thread(self) -> None:
        with contextlib.suppress(OSError):
            self._wakeup_writer.send(b"!")

    def _run(self) -> None:
        delay_s = _FIRST_DELAY_S
        with self._wakeup_reader, contextlib.suppress(InboxClosedError):
            while not self._stopping.is_set():
                began = time.monotonic()
                try:
                    self._connect()
                except InboxClosedError:
                    raise
                except Exception as error:
                    self._report(error)
                if self._left - began > _STABLE_S:
                    delay_s = _FIRST_DELAY_S
                # Spread out, so that a fleet does not return to its broker all at once.
                self._stopping.wait(delay_s * random.uniform(0.5, 1))
                delay_s = min(2 * delay_s, _LONGEST_DELAY_S[self.name])

    def _connect(self) -> None:
        context = self.context
        self._connected = False
        try:
            connection = context.dialer.connect(context.client_id, context.will)
        except ConnectionRefusedError:
            # The broker is down, and may come back with other limits.
            context.lessons.forget()
            raise
        backlog_is_old = time.monotonic() - self._left > _LONG_OUTAGE_S
        session = self._session = Session(context, connection, self._deliver, backlog_is_old)
        self._connected = True
        done = announced = refused = False
        try:
            session.begin()
            while not done and time.monotonic() < self._flush_by:
                session.turn(self._wakeup_reader)
                if session.subscribed and not announced:
                    announced = True
                    self._announce(session)
                if session.refuses != refused:
                    refused = session.refuses
                    self._wake()
                done = self._stopping.is_set() and session.flushed
        except (OSError, RefusedError) as error:
            session.learn_from(error)
            raise
        finally:
            connection.close(politely=done)
            self._left = time.monotonic()

    def _announce(self, session: Session) -> None:
        version = "5" if session.expires_messages else "3.1.1, which expires no offer by itself"
        log.info("%s: connected to %s (MQTT %s)", self.name, self.settings.url, version)
        self._fault, self.has_listened = None, True
        self._wake()

    def _report(self, error: Exception) -> None:
        if isinstance(error, ConnectionResetError) and self._connected:
            fault = "the connection was lost."
        elif isinstance(error, OSError):
            fault = describe_failure(error)
        elif isinstance(error, RefusedError):
            fault = str(error)
        else:
            fault = f"it sent something that is not MQTT ({type(error).__name__}). Check the port."
        if fault != self._fault and not self._stopping.is_set():
            log.warning("%s: %s: %s Trying again.", self.name, self.settings.url, fault)
            self._fault = fault
            self._wake()
