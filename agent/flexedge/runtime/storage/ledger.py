"""Keeps a ledger in memory in step with its table, which the daemon and commands both write.

Each write gets the next revision, so a reader fetches only the rows that are newer than its last.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from sqlite_utils import Database

from flexedge.state import LedgerRow, SharedRows
from flexedge.timeline.grid import WEEK_S

_REVISION_KEY = "ledger_revision"


class LedgerSync:
    def __init__(self, rows: SharedRows, now: float, also: str | None = None) -> None:
        """Members' rows are loaded for the events of the last week and later, and for `also`."""
        self._rows = rows
        self._since, self._also = now - WEEK_S, also
        self._revision = 0

    def read(self, db: Database) -> None:
        """Load what others have written."""
        if db.table("ledger").exists():
            self._read(db.conn)

    @contextlib.contextmanager
    def transaction(self, db: Database) -> Iterator[None]:
        """Inside, the ledger is current and nobody else can write. Raises sqlite3.Error."""
        self.begin(db)
        try:
            yield
        except BaseException:
            db.conn.rollback()
            raise
        self.commit(db)

    def begin(self, db: Database) -> None:
        db.conn.execute("begin immediate")
        try:
            self._read(db.conn)
        except BaseException:
            db.conn.rollback()
            raise

    def commit(self, db: Database) -> None:
        """If it fails, the changes stay in memory for the next one."""
        connection = db.conn
        try:
            if rows := self._rows.changed_rows():
                revision = _revision(connection) + 1
                _write(connection, rows, revision)
            connection.commit()
        except BaseException:
            connection.rollback()
            raise
        if rows:
            self._revision = revision
            self._rows.mark_saved()

    def start_over(self) -> None:
        """The database was replaced, so all that is in memory must be written again."""
        self._revision = 0
        self._rows.mark_unsaved()

    def _read(self, connection: sqlite3.Connection) -> None:
        found = connection.execute(
            "select own.event, own.member, own.data, own.ends, own.revision from ledger as own"
            " cross join ledger as head on head.event = own.event and head.member = ''"
            " where own.revision > ? and (own.member = '' or head.ends > ? or own.event = ?)",
            [self._revision, self._since, self._also],
        ).fetchall()
        if found:
            self._rows.load(LedgerRow(*row[:4]) for row in sorted(found, key=lambda row: row[1]))
            self._revision = max(row[4] for row in found)


def carry_over(source: Path, db: Database) -> None:
    """Replace the ledger with that of another database. Raises sqlite3.Error."""
    with contextlib.closing(sqlite3.connect(source)) as old, db.atomic():
        db.conn.execute("delete from ledger")
        rows = old.execute("select * from ledger")
        db.conn.executemany("insert into ledger values (?, ?, ?, ?, ?)", rows)
        _set_revision(db.conn, _revision(old))


def _write(connection: sqlite3.Connection, rows: list[LedgerRow], revision: int) -> None:
    gone = [(row.event,) for row in rows if row.data is None]
    connection.executemany("delete from ledger where event = ?", gone)
    connection.executemany(
        "insert or replace into ledger values (?, ?, ?, ?, ?)",
        ((r.event, r.member, revision, r.ends, r.data) for r in rows if r.data is not None),
    )
    _set_revision(connection, revision)


def _revision(connection: sqlite3.Connection) -> int:
    """Also kept in `meta`, so that deleting the newest rows does not reuse their revision."""
    noted = connection.execute("select value from meta where key = ?", [_REVISION_KEY]).fetchone()
    (newest,) = connection.execute("select max(revision) from ledger").fetchone()
    return int(max(noted[0] if noted else 0, newest or 0))


def _set_revision(connection: sqlite3.Connection, revision: int) -> None:
    connection.execute("insert or replace into meta values (?, ?)", [_REVISION_KEY, revision])
