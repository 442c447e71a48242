"""What the database holds: steps, learned state, and messages that wait to be delivered."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from sqlite_utils import Database

from flexedge.runtime.storage.database import FILE_NAME, explained, open_to_write
from flexedge.runtime.storage.steps import prune_steps, write_steps
from flexedge.signals import Step
from flexedge.timeline.grid import Grid

Key = str | int

# Short transactions, so that a running daemon never waits long for its turn.
_IMPORT_BATCH = 5000


@dataclass(frozen=True, eq=False)
class QueuedMessage:
    """A message as bytes. One with a `number` is kept until delivered.

    One with a `slot` is a command, as in `Outgoing`. The others are retained.
    """

    topic: str
    body: bytes
    expires: float | None = None
    number: int | None = None
    slot: str | None = None

    @property
    def key(self) -> Key:
        if self.slot is not None:
            return f"#{self.slot}"  # No topic has that sign.
        return self.topic if self.number is None else self.number

    @property
    def is_retained(self) -> bool:
        return self.number is None and self.slot is None


class StoredPart(NamedTuple):
    version: int
    data: bytes


@dataclass
class Changes:
    """What is in memory and not yet on disk. It is written as one transaction."""

    steps: dict[int, dict[str, float]] = field(default_factory=dict)
    parts: dict[str, StoredPart] = field(default_factory=dict)
    meta: dict[str, float | str] = field(default_factory=dict)
    #: Messages to keep, by number, each with the name of its link.
    queued_messages: dict[int, tuple[str, QueuedMessage]] = field(default_factory=dict)
    delivered: set[int] = field(default_factory=set)
    keep_days: int | None = None


class Store:
    """The database, open for writing. Raises InputError where it cannot be opened."""

    def __init__(self, folder: Path, grid: Grid) -> None:
        self._path = folder / FILE_NAME
        self._grid = grid
        with explained(self._path):
            folder.mkdir(0o750, parents=True, exist_ok=True)
            self.db = open_to_write(self._path)

    def add_steps(self, steps: Iterable[Step]) -> int:
        """Merge past steps into the store, and tell a running daemon. Returns how many changed."""
        known = (
            Step(start, {signal: v for signal, v in values.items() if math.isfinite(v)})
            for start, values in steps
        )
        changed = 0
        with explained(self._path):
            while batch := list(itertools.islice(known, _IMPORT_BATCH)):
                with self.db.atomic():
                    changed += write_steps(self.db, self._grid, batch)
            if changed:
                self.write(Changes(meta={"imports": read_meta(self.db).get("imports", 0) + 1}))
        return changed

    def write(self, changes: Changes) -> None:
        """Raises sqlite3.Error."""
        many = self.db.conn.executemany
        with self.db.atomic():
            many("insert or replace into meta values (?, ?)", changes.meta.items())
            write_steps(self.db, self._grid, itertools.starmap(Step, changes.steps.items()))
            many(
                "insert into state values (?, ?, ?) on conflict (part)"
                " do update set version = excluded.version, data = excluded.data",
                ((name, *part) for name, part in changes.parts.items()),
            )
            many(
                "insert or replace into outbox values (?, ?, ?, ?, ?)",
                (
                    (n, link, p.topic, p.body, p.expires)
                    for n, (link, p) in changes.queued_messages.items()
                ),
            )
            many("delete from outbox where id = ?", ((number,) for number in changes.delivered))
            if changes.keep_days:
                prune_steps(self.db, changes.keep_days)

    def close(self) -> None:
        self.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_meta(db: Database) -> dict[str, Any]:
    return dict(_rows(db, "meta", "key, value"))


def read_parts(db: Database) -> Mapping[str, StoredPart]:
    rows = _rows(db, "state", "part, version, data")
    return {name: StoredPart(version, data) for name, version, data in rows}


def read_queued_messages(db: Database) -> list[tuple[str, QueuedMessage]]:
    rows = _rows(db, "outbox", "id, link, topic, body, expires")
    return [
        (link, QueuedMessage(topic, body, expires, n)) for n, link, topic, body, expires in rows
    ]


def _rows(db: Database, table: str, columns: str) -> Iterator[Any]:
    # A disk that was full from the first start has a database without tables.
    if db.table(table).exists():
        yield from db.execute(f"select {columns} from {table} order by 1")
