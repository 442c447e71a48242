"""The table of steps. A row keeps its own step length, so changing `step_min` loses no data."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from flexedge.runtime.storage.database import FILE_NAME, explained, reading
from flexedge.signals import SIGNALS, Step
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid

_COLUMNS = ", ".join(SIGNALS)


def stored_steps(folder: Path, grid: Grid) -> Iterator[Step]:
    """Every stored step, oldest first. Read-only, and safe while the daemon runs."""
    path = folder / FILE_NAME
    with explained(path):
        if path.exists():
            with reading(path) as db:
                yield from read_steps(db, grid)


def stored_signals(folder: Path) -> list[str]:
    """The signals that are known in any stored step."""
    path = folder / FILE_NAME
    with explained(path):
        if not path.exists():
            return []
        with reading(path) as db:
            if not db.table("steps").exists():
                return []
            counts = ", ".join(f"count({signal})" for signal in SIGNALS)
            known = db.execute(f"select {counts} from steps").fetchone()
    return [signal for signal, count in zip(SIGNALS, known, strict=True) if count]


def read_steps(db: Database, grid: Grid, since: float = -math.inf) -> Iterator[Step]:
    """The steps on `grid`. Rows of another length fill in where those of this one are unknown."""
    if not db.table("steps").exists():
        return
    query = f"select start, step_s, {_COLUMNS} from steps where start >= ? order by start"
    steps = _on_grid(db.execute(query, [since - HOUR_S]), grid)
    yield from (step for step in steps if step.values and step.start >= since)


def write_steps(db: Database, grid: Grid, steps: Iterable[Step]) -> int:
    """Upsert each step's signals, storing NaN as unknown. Returns how many rows changed."""
    before = db.conn.total_changes
    for start, values in steps:
        if names := [signal for signal in SIGNALS if signal in values]:
            known = [float(values[s]) if math.isfinite(values[s]) else None for s in names]
            columns, new = ", ".join(names), ", ".join(f"excluded.{name}" for name in names)
            db.conn.execute(
                f"insert into steps (start, step_s, {columns}) values (?, ?{', ?' * len(names)})"
                f" on conflict (start, step_s) do update set ({columns}) = ({new})"
                f" where ({columns}) is not ({new})",
                [int(start), grid.step_s, *known],
            )
    return db.conn.total_changes - before


def prune_steps(db: Database, keep_days: int) -> None:
    """Keep the newest `keep_days` days that have data, so that a wrong clock erases nothing."""
    edge = math.inf
    for _ in range(keep_days):
        (start,) = db.execute("select max(start) from steps where start < ?", [edge]).fetchone()
        if start is None:
            return
        edge = start // DAY_S * DAY_S
    db.execute("delete from steps where start < ?", [edge])


class _Blend:
    """One step of the grid, from the rows that overlap it."""

    def __init__(self) -> None:
        self.exact: dict[str, float] = {}
        self._area: dict[str, float] = defaultdict(float)
        self._covered_s: dict[str, float] = defaultdict(float)

    def add(self, values: dict[str, float], overlap_s: int) -> None:
        for signal, value in values.items():
            self._area[signal] += overlap_s * value
            self._covered_s[signal] += overlap_s

    def values(self, step_s: int) -> dict[str, float]:
        covered = self._covered_s.items()
        return {s: self._area[s] / span for s, span in covered if 2 * span >= step_s} | self.exact


def _on_grid(rows: Iterable[Any], grid: Grid) -> Iterator[Step]:
    step_s = grid.step_s
    blends: dict[int, _Blend] = defaultdict(_Blend)
    for start, length_s, *row in rows:
        for done in sorted(first for first in blends if first + step_s <= start):
            yield Step(done, blends.pop(done).values(step_s))
        values = {s: value for s, value in zip(SIGNALS, row, strict=True) if value is not None}
        if length_s == step_s and grid.floor(start) == start:
            blends[start].exact = values
            continue
        for first in range(grid.floor(start), start + length_s, step_s):
            blends[first].add(values, min(first + step_s, start + length_s) - max(first, start))
    for done in sorted(blends):
        yield Step(done, blends[done].values(step_s))
