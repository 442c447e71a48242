"""The SQLite database of steps and learned state."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from sqlite_utils import Database, Migrations

from flexedge.signals import SIGNALS, Step
from flexedge.state import Stateful, decode, encode

migrations = Migrations("flexedge")


@migrations()
def first_schema(db: Database) -> None:
    db.create_table("steps", {"start": int} | dict.fromkeys(SIGNALS, float), pk="start")
    db.create_table("state", {"part": str, "data": bytes}, pk="part")


class Store:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._db = Database(folder / "flexedge.db")
        self._db.enable_wal()
        migrations.apply(self._db)

    def steps(self, since: float = 0) -> Iterator[Step]:
        query = f"select start, {', '.join(SIGNALS)} from steps where start >= ? order by start"
        for start, *values in self._db.execute(query, [since]):
            yield Step(start, {s: v for s, v in zip(SIGNALS, values, strict=True) if v is not None})

    def save(self, steps: Iterable[Step], parts: Mapping[str, Stateful]) -> None:
        with self._db.atomic():
            rows = ({"start": step.start} | step.values for step in steps)
            for row in rows:
                self._db.table("steps").upsert(row, pk="start")
            states = ({"part": name, "data": encode(part.state())} for name, part in parts.items())
            self._db.table("state").insert_all(states, replace=True)

    def restore(self, parts: Mapping[str, Stateful]) -> None:
        for row in self._db.table("state").rows:
            if row["part"] in parts:
                parts[row["part"]].restore(decode(row["data"]))

    def close(self) -> None:
        self._db.close()
