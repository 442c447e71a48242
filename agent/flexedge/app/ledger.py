"""Opens the fleet's stored ledger for a command, and takes over the first release's events."""

import contextlib
import json
import logging
import sqlite3
from collections.abc import Iterator
from typing import Self

from sqlite_utils import Database

from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError
from flexedge.files.dispatched import dispatch_files, read_dispatch
from flexedge.fleet.coordinator import EventCoordinator
from flexedge.fleet.ledger import first_release
from flexedge.fleet.members.registry import MemberRegistry
from flexedge.fleet.members.reports import RejectedMessageError
from flexedge.runtime.clock import Clock
from flexedge.runtime.storage.database import FILE_NAME, explained, in_memory, reading
from flexedge.runtime.storage.ledger import LedgerSync
from flexedge.runtime.storage.store import Store, read_meta, read_parts
from flexedge.state import decode

log = logging.getLogger(__name__)

#: Names the files and stored parts that the ledger has taken over. They are left as they were.
_TAKEN_OVER = "taken_over"


class StoredLedger:
    """A coordinator on the ledger in `fleet.state_dir`. Safe beside the aggregator and others.

    Unless `writes`, it changes nothing on disk. `also` names a long-past event to load in full.
    """

    def __init__(
        self, config: FleetConfig, clock: Clock, writes: bool, also: str | None = None
    ) -> None:
        self.registry = MemberRegistry(config.fleet)
        self.coordinator = EventCoordinator(config.fleet, self.registry)
        self.ledger = self.coordinator.ledger
        self._config, self._clock, self._writes = config, clock, writes
        self._path = config.state_dir / FILE_NAME
        self._sync = LedgerSync(self.ledger, clock.now(), also)
        self._store: Store | None = None

    def __enter__(self) -> Self:
        if self._writes:
            store = self._store = Store(self._config.state_dir, self._config.grid)
            with self.transaction():
                if taken := self._take_over(store.db):
                    insert = "insert or replace into meta values (?, ?)"
                    store.db.conn.execute(insert, [_TAKEN_OVER, json.dumps(taken)])
        else:
            with explained(self._path), self._reading() as db:
                self._sync.read(db)
                self._take_over(db)
        return self

    def __exit__(self, *_: object) -> None:
        if self._store:
            self._store.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Raises InputError, with nothing written, if the database fails."""
        if self._store is None:
            yield
            return
        try:
            with self._sync.transaction(self._store.db):
                yield
                self.coordinator.summarise()
        except sqlite3.Error:
            with explained(self._path):
                raise

    def _reading(self) -> contextlib.AbstractContextManager[Database]:
        return reading(self._path) if self._path.exists() else contextlib.closing(in_memory())

    def _take_over(self, db: Database) -> list[str] | None:
        """Returns the names of all that has been taken over, if any is new."""
        before, now = json.loads(read_meta(db).get(_TAKEN_OVER, "[]")), self._clock.now()
        taken, planner = [], self.coordinator.planner
        for path in dispatch_files(self._config.state_dir, but=before):
            try:
                sent = read_dispatch(path)
                first_release.take_over_dispatch(self.ledger, sent, path.stat().st_mtime, now)
                taken.append(path.name)
            except (InputError, RejectedMessageError, ValueError, OverflowError) as error:
                log.warning("left out the dispatch in %s: %s", path.name, error)
        parts = {} if "fleet_relay" in before else read_parts(db)
        if "fleet_relay" in parts:
            relayed = decode(parts["fleet_relay"].data)
            first_release.take_over_relayed(self.ledger, relayed, planner, now)
            if "fleet_track" in parts:
                totals = decode(parts["fleet_track"].data)
                first_release.take_over_track_record(self.ledger, totals, planner)
            taken.append("fleet_relay")
        self.coordinator.summarise()
        return [*before, *taken] if taken else None


@contextlib.contextmanager
def taking_over(config: FleetConfig, clock: Clock) -> Iterator[None]:
    """For the aggregator's start. On a failing disk it carries on, and the next one tries again."""
    try:
        with StoredLedger(config, clock, writes=True):
            pass
    except InputError as error:
        log.error("cannot look for events of an earlier release: %s", error)
    yield
