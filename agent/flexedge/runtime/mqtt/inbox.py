"""Where the network threads leave messages for the core's thread."""

import threading
from collections import deque
from collections.abc import Callable

from flexedge.messages.topics import Incoming, kind_of
from flexedge.runtime.storage.journal import Journal

# These are retained: a broker resends them at each subscription, so they need no journal.
_RETAINED_KINDS = {"baseline", "capacity", "envelope", "guidance", "profile", "status"}
_OVERHEAD_BYTES = 250
_WAKE_BYTES = 50_000
_FULL_BYTES = 300_000
_HELD_BYTES = 16_000_000


class InboxClosedError(Exception):
    """The message was not taken, and must not be acknowledged."""


class Inbox:
    """Bounded: while it is full, a sender waits, and the rest waits on the broker."""

    def __init__(self, journal: Journal, wake: Callable[[], None]) -> None:
        #: Held by a checkpoint, so that no message slips between it and the journal's restart.
        self.lock = threading.RLock()
        self._room = threading.Condition(self.lock)
        self._journal = journal
        self._wake = wake
        self._messages: list[Incoming] = []
        self._bytes = 0
        self._bounded = True
        self._closed = False

    def put(self, message: Incoming) -> None:
        """Once this returns, the message is not lost if the process is killed."""
        kind = kind_of(message.topic)
        with self.lock:
            while self._bytes > _FULL_BYTES and self._bounded:
                self._room.wait()
            if self._closed:
                raise InboxClosedError
            if kind not in _RETAINED_KINDS:
                # Events are rare and are commitments, so sync them to survive a power cut too.
                self._journal.append(message, sync=kind in ("event", "opt_out"))
            self._messages.append(message)
            before = self._bytes
            self._bytes += _weight(message)
            if before < _WAKE_BYTES <= self._bytes:
                self._wake()

    def take(self) -> list[Incoming]:
        with self.lock:
            messages, self._messages, self._bytes = self._messages, [], 0
            self._room.notify_all()
        return messages

    def lift_bound(self) -> None:
        """Stop blocking senders at shutdown, when nothing reads but network threads must go on."""
        with self.lock:
            self._bounded = False
            self._room.notify_all()

    def close(self) -> None:
        with self.lock:
            self._closed = True
            self.lift_bound()


class HeldMessages:
    """The newest messages that came while the clock was wrong."""

    def __init__(self) -> None:
        self._messages: deque[Incoming] = deque()
        self._bytes = 0

    def add(self, messages: list[Incoming]) -> None:
        self._messages.extend(messages)
        self._bytes += sum(map(_weight, messages))
        while self._bytes > _HELD_BYTES:
            self._bytes -= _weight(self._messages.popleft())

    def release(self) -> list[Incoming]:
        messages, self._bytes = list(self._messages), 0
        self._messages.clear()
        return messages


def _weight(message: Incoming) -> int:
    return len(message.payload) + _OVERHEAD_BYTES
