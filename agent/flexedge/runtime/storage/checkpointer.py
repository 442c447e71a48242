"""Saves and restores a core's state. A disk fault raises a flag and never stops the daemon."""

import contextlib
import fcntl
import hashlib
import logging
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from sqlite_utils import Database

from flexedge.errors import InputError
from flexedge.runtime.core import Core
from flexedge.runtime.storage import database
from flexedge.runtime.storage.database import (
    CorruptError,
    StorageError,
    explained,
    is_corruption,
    reading,
)
from flexedge.runtime.storage.journal import Journal
from flexedge.runtime.storage.ledger import LedgerSync, carry_over
from flexedge.runtime.storage.recovery import copy_database, replace_damaged, set_aside
from flexedge.runtime.storage.steps import read_steps
from flexedge.runtime.storage.store import (
    Changes,
    QueuedMessage,
    Store,
    StoredPart,
    read_meta,
    read_parts,
    read_queued_messages,
)
from flexedge.state import State, Stateful, decode, encode
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import SPAN_S

log = logging.getLogger(__name__)

_RETRY_S = 10
_SINCE_LEAP = "flexedge.since-leap"
_JOURNAL_BYTES = 4_000_000
# How long the copy of the state from before a forward jump of the clock is kept.
_LEAP_KEPT_S = 14 * DAY_S


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other daemons out of it. The lock ends with the process."""
    with explained(folder):
        folder.mkdir(0o750, parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(
                f"{folder}: another flexedge is running on this folder. "
                "Stop it, or give this one its own state_dir."
            ) from None
        # On a disk that has turned read-only, the daemon runs from memory until that passes.
        if not os.fstatvfs(handle).f_flag & os.ST_RDONLY:
            database.require_writable(folder)
        yield
    finally:
        os.close(handle)


class Checkpointer:
    """Made with the folder locked. Loads the core, or raises InputError with nothing changed."""

    def __init__(self, core: Core, folder: Path, keep_days: int) -> None:
        self._core = core
        self._folder = folder
        self._path = folder / database.FILE_NAME
        self._before_leap = folder / f"{database.FILE_NAME}.before-leap"
        self._keep_days = keep_days
        self._store: Store | None = None
        self._changes = Changes()
        self._digests: dict[str, bytes] = {}
        self._states: dict[str, State] = {}
        self._write_failed = False
        self._tried_at = self._reset_at = -math.inf
        self._pruned_day = 0
        self._ledger: LedgerSync | None = None
        self._inspect()
        with contextlib.suppress(InputError):
            self._store = Store(folder, core.grid)
        with explained(self._path), self._reading() as db:
            self.meta = read_meta(db)
            #: The messages that were never delivered, each with the name of its link.
            self.queued_messages = read_queued_messages(db)
            self._restore(core.parts(), read_parts(db))
            if core.ledger is not None:
                self._ledger = LedgerSync(core.ledger, self.meta.get("time", 0))
                self._ledger.read(db)
            #: The start of the newest step, or 0.
            self.newest_step = self._resume(db)
        self._checkpoint: int = self.meta.get("checkpoint", 0)
        self._number = max((queued.number or 0 for _, queued in self.queued_messages), default=0)
        self.journal = Journal(folder, self._checkpoint)
        #: The events and results that the copy from before a leap of the clock has not seen.
        self._since_leap = Journal(folder, 0, _SINCE_LEAP)
        for _ in self._since_leap.replay():
            pass

    def flags(self) -> list[str]:
        flags = ["disk_error"] if self.failing else []
        return [*flags, "state_reset"] if time.monotonic() < self._reset_at + DAY_S else flags

    @property
    def failing(self) -> bool:
        return self._write_failed or self.journal.failed

    @property
    def due(self) -> bool:
        """Whether a checkpoint is wanted before the next step."""
        if self.failing:
            return time.monotonic() >= self._tried_at + _RETRY_S
        return self.journal.size > _JOURNAL_BYTES

    def keep(self, link: str, topic: str, body: bytes, expires: float | None) -> QueuedMessage:
        """Number a message that must be delivered. The next checkpoint writes it."""
        self._number += 1
        queued = QueuedMessage(topic, body, expires, self._number)
        self._changes.queued_messages[self._number] = (link, queued)
        return queued

    def forget(self, numbers: list[int]) -> None:
        for number in numbers:
            if not self._changes.queued_messages.pop(number, None):
                self._changes.delivered.add(number)
        if self._store and self._changes.delivered and not self._write_failed:
            # If this fails, the next checkpoint does it.
            with contextlib.suppress(sqlite3.Error):
                self._store.write(Changes(delivered=self._changes.delivered))
                self._changes.delivered = set()

    def note(self, **meta: float | str) -> None:
        """Set metadata for the next checkpoint to write."""
        self._changes.meta |= {key: v for key, v in meta.items() if self.meta.get(key) != v}
        self.meta |= meta

    def checkpoint(self, now: float) -> bool:
        """Write all that changed and sync, or return False.

        The core must have had every journalled message.
        """
        changes = self._changes
        self._collect_steps()
        if self._write_failed:
            for start in sorted(changes.steps)[: -SPAN_S // self._core.grid.step_s]:
                del changes.steps[start]
        for name, part in self._core.parts().items():
            state = part.state()
            # A large part returns the same object while it is unchanged, which saves encoding it.
            if state is self._states.get(name):
                continue
            self._states[name] = state
            data = encode(state)
            if (digest := hashlib.sha256(data).digest()) != self._digests.get(name):
                changes.parts[name] = StoredPart(state["version"], data)
                self._digests[name] = digest
        if now // DAY_S != self._pruned_day:
            self._pruned_day, changes.keep_days = int(now // DAY_S), self._keep_days
            if now > self.meta.get("leap_to", 0) + _LEAP_KEPT_S:
                self._drop_leap()
        self.note(time=now, checkpoint=self._checkpoint + 1)
        if is_written := self._write():
            self._checkpoint += 1
            if self._before_leap.exists():
                self._since_leap.extend(self.journal.commitments())
            self.journal.restart(self._checkpoint)
        return is_written

    @contextlib.contextmanager
    def ledger_transaction(self) -> Iterator[None]:
        """Inside, only the core can change its ledger. On a failing disk it does so in memory."""
        ledger, store = self._ledger, None if self._write_failed else self._store
        try:
            if ledger and store:
                ledger.begin(store.db)
        except sqlite3.Error as error:
            self._note_failure(error)
            store = None
        try:
            yield
        finally:
            try:
                if ledger and store:
                    ledger.commit(store.db)
            except sqlite3.Error as error:
                self._note_failure(error)

    def take_imports(self) -> None:
        """Hand the core what `flexedge import` has added since it was loaded."""
        # A database error is ignored here: the next checkpoint hits it too, and handles it.
        with contextlib.suppress(sqlite3.Error):
            if not self._store or self.failing:
                return
            imports = read_meta(self._store.db).get("imports")
            if imports != self.meta.get("imports"):
                self._collect_steps()
                self._store.write(Changes(steps=self._changes.steps))
                self._resume(self._store.db)
                self.meta["imports"] = imports
                log.info("took in the imported steps")

    def mark_leap(self, before: float, after: float) -> None:
        """Copy the database when the clock jumps forward, in case the jump proves wrong."""
        if self._store:
            with contextlib.suppress(sqlite3.Error, OSError, CorruptError):
                copy_database(self._store.db.conn, self._before_leap)
                self.note(leap_from=before, leap_to=after)
                self._drop_since_leap()

    def lies_in_leap(self, now: float) -> bool:
        inside = self.meta.get("leap_from", 0) <= now < self.meta.get("leap_to", 0)
        return bool(inside) and self._before_leap.exists()

    def undo_leap(self, now: float) -> None:
        """Restore the database that `mark_leap` copied. The core must then be rebuilt.

        Events are not taken back: the ledger is carried over, and events and results are replayed.
        """
        kept = [*self._since_leap.commitments(), *self.journal.commitments()]
        self.journal.restart(self._checkpoint)
        self.journal.extend([message._replace(arrival=now) for message in kept])
        self.close()
        with explained(self._path):
            with contextlib.closing(database.open_to_write(self._before_leap)) as db:
                carry_over(self._path, db)
            aside = set_aside(self._path, "wrong-clock")
            self._before_leap.rename(self._path)
        self._drop_since_leap()
        log.warning(
            "the clock is back from its leap, and so is the state; the rest is in %s", aside
        )

    def close(self) -> None:
        self.journal.close()
        self._since_leap.close()
        self._close_store()

    def _inspect(self) -> None:
        with explained(self._path):
            try:
                if self._path.exists():
                    with explained(self._path), reading(self._path) as db:
                        self._refuse_newer(read_parts(db))
                        database.verify(db, self._path)
            except CorruptError as error:
                self._replace(error.cause)

    def _refuse_newer(self, stored: Mapping[str, StoredPart]) -> None:
        for name, part in self._core.parts().items():
            if name in stored and stored[name].version > part.state()["version"]:
                raise database.newer_release(self._path, f"its {name!r} state")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[Database]:
        if self._store:
            yield self._store.db
        elif self._path.exists():
            with reading(self._path) as db:
                yield db
        else:
            with contextlib.closing(database.in_memory()) as db:
                yield db

    def _restore(self, parts: Mapping[str, Stateful], stored: Mapping[str, StoredPart]) -> None:
        for name in (name for name in parts if name in stored):
            fresh = encode(parts[name].state())
            try:
                parts[name].restore(decode(stored[name].data))
                self._digests[name] = hashlib.sha256(stored[name].data).digest()
            except Exception as error:
                log.error("the stored %r state does not fit (%r); it starts afresh", name, error)
                parts[name].restore(decode(fresh))
                self._changes.parts[f"{name}.unreadable"] = stored[name]
                self._reset_at = time.monotonic()

    def _resume(self, db: Database) -> int:
        newest = 0
        if db.table("steps").exists():
            newest = db.execute("select max(start) from steps").fetchone()[0] or 0
        self._core.resume(read_steps(db, self._core.grid, newest - self._core.history_s))
        return newest

    def _collect_steps(self) -> None:
        for start, values in self._core.drain_steps():
            self._changes.steps.setdefault(start, {}).update(values)

    def _write(self) -> bool:
        self._tried_at = time.monotonic()
        try:
            self._store = self._store or Store(self._folder, self._core.grid)
            if self._ledger:  # It must hold the journal's messages before they are dropped.
                self._ledger.begin(self._store.db)
                self._ledger.commit(self._store.db)
            self._store.write(self._changes)
        except (sqlite3.Error, InputError) as error:
            self._note_failure(error)
            if isinstance(error, CorruptError) or is_corruption(error):
                with contextlib.suppress(OSError):
                    self._replace(error)
            return False
        if self._write_failed:
            log.info("writing to %s again", self._path)
        self._changes, self._write_failed = Changes(), False
        return True

    def _note_failure(self, error: Exception) -> None:
        if not self._write_failed:
            log.error("cannot write to %s (%s); carrying on from memory", self._path, error)
        self._write_failed = True

    def _replace(self, cause: object) -> None:
        self._close_store()
        replace_damaged(self._path, cause)
        self._digests.clear()
        self._states.clear()
        if self._ledger:
            self._ledger.start_over()
        self._reset_at = time.monotonic()

    def _drop_leap(self) -> None:
        with contextlib.suppress(OSError):
            self._before_leap.unlink()
        self._drop_since_leap()

    def _drop_since_leap(self) -> None:
        self._since_leap.close()
        self._since_leap = Journal(self._folder, 0, _SINCE_LEAP)
        with contextlib.suppress(OSError):
            (self._folder / _SINCE_LEAP).unlink()

    def _close_store(self) -> None:
        if self._store:
            self._store.close()
            self._store = None
