"""The database file: its schema, and how it is opened, checked and copied."""

import contextlib
import errno
import os
import random
import re
import shutil
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from sqlite_utils import Database, Migrations

from flexedge.errors import InputError

FILE_NAME = "flexedge.db"
_WRITTEN = (".db", ".db-wal", ".db-shm", ".journal")
_OPENING_TRIES = 4
_BUSY_S = 20
_LASTING_FAULTS = (errno.EACCES, errno.EPERM, errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG)

migrations = Migrations("flexedge")


@migrations()
def first_schema(db: Database) -> None:
    # Spelled out, because a migration must do the same in every later release.
    signals = """hvac_kw total_kw plug_kw ev_kw outdoor_temp_c humidity_pct dew_point_c solar_wm2
        wind_ms occupancy indoor_temp_c setpoint_c price"""
    columns = ", ".join(f"{signal} real" for signal in signals.split())
    db.execute(
        f"create table steps (start integer not null, step_s integer not null, {columns},"
        " primary key (start, step_s)) without rowid"
    )
    db.execute("create table state (part text primary key, version integer, data blob not null)")
    db.execute(
        "create table outbox (id integer primary key, link text not null, topic text not null,"
        " body blob not null, expires real)"
    )
    db.execute("create table meta (key text primary key, value) without rowid")


@migrations()
def event_ledger(db: Database) -> None:
    db.execute(
        "create table ledger (event text not null, member text not null, revision integer not null,"
        " ends integer not null, data text not null, unique (event, member))"
    )
    db.execute("create index ledger_revision on ledger (revision)")


class StorageError(InputError):
    """A fault of the disk that may pass by itself, so a daemon that meets it is started again."""


class CorruptError(StorageError):
    def __init__(self, path: Path, cause: object) -> None:
        self.cause = str(cause)
        super().__init__(
            f"{path}: the database is damaged ({cause}). Restore a backup, or start the daemon, "
            "which sets it aside and keeps what can be read."
        )


def is_corruption(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns a fault of the disk or of the database into one message."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if is_corruption(error):
            raise CorruptError(path, error) from None
        cause = getattr(error, "strerror", None) or error
        kind = InputError if getattr(error, "errno", None) in _LASTING_FAULTS else StorageError
        raise kind(
            f"{path}: {cause}. Check the free space, and run this as the folder's owner."
        ) from None


def wrap(connection: sqlite3.Connection) -> Database:
    """With no plugins, which are other people's code and may change what a query does."""
    return Database(connection, execute_plugins=False)


def in_memory() -> Database:
    return wrap(sqlite3.connect(":memory:"))


def open_to_write(path: Path) -> Database:
    """Made if need be, and migrated. A database from a newer release is refused untouched."""
    # Two processes may make or migrate it at once. The one that loses finds the work done.
    for _ in range(_OPENING_TRIES):
        try:
            return _open_to_write(path)
        except sqlite3.OperationalError as error:
            if not re.search("already exists|is locked", str(error)):
                raise
            time.sleep(random.uniform(0.02, 0.2))
    return _open_to_write(path)


def _open_to_write(path: Path) -> Database:
    if path.exists():
        with reading(path):
            pass
    else:
        create_for_owner(path)
    db = wrap(sqlite3.connect(path, _BUSY_S))
    try:
        db.enable_wal()
        db.execute("pragma synchronous = full")
        db.execute("pragma cache_size = -100")
        db.execute("pragma wal_autocheckpoint = 250")
        db.execute("pragma journal_size_limit = 1100000")
        migrations.apply(db)
    except sqlite3.Error:
        db.close()
        raise
    return db


def create_for_owner(path: Path) -> None:
    """Create an empty file owned by the folder's owner, so root cannot lock the daemon out."""
    path.touch(0o640)
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.chown(path, folder.st_uid, folder.st_gid)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Database]:
    """Read-only, and safe while the daemon runs."""
    with contextlib.closing(_connect_to_read(path)) as connection:
        db = wrap(connection)
        _refuse_newer(db, path)
        yield db


def verify(db: Database, path: Path) -> None:
    """Raises CorruptError."""
    (verdict,) = db.execute("pragma quick_check(1)").fetchone()
    if verdict != "ok":
        raise CorruptError(path, verdict.splitlines()[-1])


def require_writable(folder: Path) -> None:
    files = [path for path in folder.glob("flexedge.*") if path.suffix in _WRITTEN]
    for path in (folder, *files):
        if not folder.is_dir() or not os.access(path, os.W_OK):
            raise InputError(
                f"{path}: cannot be written to. Run this as its owner, "
                "or set state_dir to a folder that belongs to this user."
            )


def check_state(folder: Path) -> str:
    """One line about a state folder that the daemon could use, or InputError. Changes nothing."""
    path = folder / FILE_NAME
    with explained(path):
        nearest = next(place for place in (folder, *folder.resolve().parents) if place.exists())
        require_writable(nearest)
        free = f"{shutil.disk_usage(nearest).free / 1e6:,.0f} MB free"
        if not path.exists():
            return f"{folder}: nothing stored yet, {free}"
        with reading(path) as db:
            verify(db, path)
            count = db.table("steps").count if db.table("steps").exists() else 0
        return f"{path}: {count:,} steps in {path.stat().st_size / 1e6:.1f} MB, {free}"


def _connect_to_read(path: Path) -> sqlite3.Connection:
    address = path.resolve().as_uri()
    if not Path(f"{path}-wal").exists():
        # There is no writer and the file is complete, so no file need be made beside it.
        return sqlite3.connect(f"{address}?immutable=1", uri=True)
    connection = sqlite3.connect(f"{address}?mode=ro", _BUSY_S, uri=True)
    try:
        connection.execute("pragma schema_version")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL):
            raise
        # A full disk has no room for the -shm file, which exclusive locking does not need.
        connection = sqlite3.connect(f"{address}?mode=rw", _BUSY_S, uri=True)
        connection.execute("pragma locking_mode = exclusive")
    return connection


def _refuse_newer(db: Database, path: Path) -> None:
    with contextlib.closing(in_memory()) as empty:
        known = {migration.name for migration in migrations.pending(empty)}
    if any(migration.name not in known for migration in migrations.applied(db)):
        raise newer_release(path, "the database")


def newer_release(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: {what} was written by a newer release of flexedge, and is left as it is. "
        "Install that release again, or restore a backup made by this one."
    )
