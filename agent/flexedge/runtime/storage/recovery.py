"""Whole database files: copying one, and replacing one that is damaged."""

import contextlib
import itertools
import logging
import os
import sqlite3
from pathlib import Path

from sqlite_utils import Database

from flexedge.runtime.storage.database import open_to_write, verify, wrap

log = logging.getLogger(__name__)

_KEPT_ASIDE = 3
_SIDE_FILES = ("-wal", "-shm")


def copy_database(source: sqlite3.Connection, target: Path) -> None:
    """Copy a consistent snapshot of `source` to one verified file, which appears atomically."""
    draft = target.with_name(f".{target.name}.partial")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600)
        with contextlib.closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
            copy.execute("pragma journal_mode = delete")
            verify(wrap(copy), target)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(target.parent, os.O_RDONLY)
    # Not every file system can sync a folder.
    with contextlib.suppress(OSError):
        os.fsync(folder)
    os.close(folder)


def set_aside(path: Path, why: str) -> Path:
    """Rename a closed database to `NAME.why`. The few before it become `NAME.why.1` and so on."""
    aside = path.with_name(f"{path.name}.{why}")
    names = [path, aside, *(Path(f"{aside}.{number}") for number in range(1, _KEPT_ASIDE))]
    for source, target in reversed(list(itertools.pairwise(names))):
        for ending in ("", *_SIDE_FILES):
            Path(f"{target}{ending}").unlink(missing_ok=True)
            with contextlib.suppress(FileNotFoundError):
                Path(f"{source}{ending}").rename(f"{target}{ending}")
    return aside


def replace_damaged(path: Path, cause: object) -> None:
    """Set the file aside, and put in its place a new one with every row that can still be read."""
    aside = set_aside(path, "corrupt")
    rows = 0
    with (
        contextlib.suppress(sqlite3.Error, OSError),
        contextlib.closing(open_to_write(path)) as fresh,
        contextlib.closing(sqlite3.connect(f"{aside.resolve().as_uri()}?mode=ro", uri=True)) as old,
    ):
        # Lets SQLite read a file that is shorter than its header says.
        old.execute("pragma writable_schema = on")
        with fresh.atomic():
            for table in ("steps", "state", "outbox", "meta", "ledger"):
                _salvage(old, fresh, table)
                rows += fresh.table(table).count
    log.error("%s was damaged (%s). It is now %s; %d rows were saved.", path, cause, aside, rows)


def _salvage(old: sqlite3.Connection, fresh: Database, table: str) -> None:
    """Read from both ends towards the damage."""
    columns = fresh.table(table).columns
    names = ", ".join(column.name for column in columns)
    kinds = [
        {"INTEGER": int, "REAL": float, "TEXT": str, "BLOB": bytes}.get(c.type) for c in columns
    ]
    insert = f"insert or ignore into {table} values ({', '.join('?' * len(columns))})"
    for direction in ("asc", "desc"):
        with contextlib.suppress(sqlite3.DatabaseError, UnicodeDecodeError):
            for row in old.execute(f"select {names} from {table} order by 1 {direction}"):
                pairs = zip(row, kinds, strict=True)
                if all(v is None or kind is None or isinstance(v, kind) for v, kind in pairs):
                    fresh.conn.execute(insert, row)
            return
