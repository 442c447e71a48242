"""What waits to be published on one connection."""

import threading
from collections.abc import Collection
from dataclasses import replace

from flexedge.runtime.storage.store import Key, QueuedMessage

#: The most unconfirmed messages to keep: decades of results, or five events for 10,000 sites.
KEPT_LIMIT = 50_000


class Outbox:
    """The newest of each retained topic, and every other message until the broker has it.

    The core's thread fills it, and a network thread empties it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._retained: dict[Key, QueuedMessage] = {}
        self._unconfirmed: dict[Key, QueuedMessage] = {}
        self._due: dict[Key, QueuedMessage] = {}
        self._finished: list[int] = []

    @property
    def idle(self) -> bool:
        return not self._due

    def put(self, queued: QueuedMessage) -> None:
        with self._lock:
            self._add(queued)
            if len(self._unconfirmed) > KEPT_LIMIT:
                self._finish(next(p for p in self._unconfirmed.values() if p.number is not None))

    def take(self, now: float, busy: Collection[Key]) -> QueuedMessage | None:
        """The next one to send. A topic in `busy` waits, so a slow link gets only its newest."""
        with self._lock:
            while queued := next((p for key, p in self._due.items() if key not in busy), None):
                del self._due[queued.key]
                if queued.expires is None or queued.expires > now:
                    return queued
                self._finish(queued)
        return None

    def confirm(self, queued: QueuedMessage) -> None:
        with self._lock:
            if self._unconfirmed.get(queued.key) is queued:
                self._finish(queued)

    def resend(self, topics: Collection[str] | None) -> None:
        """Send again what was never confirmed, and these retained topics; None means all.

        A command is dropped instead, since the core may have changed its mind meanwhile.
        """
        with self._lock:
            self._unconfirmed = {k: p for k, p in self._unconfirmed.items() if p.slot is None}
            again = {k: p for k, p in self._retained.items() if topics is None or k in topics}
            self._unconfirmed |= again
            self._due = dict(self._unconfirmed)

    def withdraw(self, expired_by: float) -> None:
        """Clear expired topics with an empty message, for a broker that expires nothing itself."""
        with self._lock:
            for queued in list(self._retained.values()):
                if queued.expires is not None and queued.expires <= expired_by:
                    self._add(replace(queued, body=b"", expires=None))

    def finished(self) -> list[int]:
        """The numbers of the messages delivered, expired or dropped since the last call."""
        with self._lock:
            numbers, self._finished = self._finished, []
        return numbers

    def _add(self, queued: QueuedMessage) -> None:
        if queued.slot is not None:  # Commands keep their order.
            self._due.pop(queued.key, None)
        self._unconfirmed[queued.key] = self._due[queued.key] = queued
        if queued.is_retained:
            self._retained[queued.key] = queued

    def _finish(self, queued: QueuedMessage) -> None:
        self._unconfirmed.pop(queued.key, None)
        self._due.pop(queued.key, None)
        if queued.number is not None:
            self._finished.append(queued.number)
