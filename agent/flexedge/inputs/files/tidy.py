"""The tidy CSV: a `time` column of step starts, and a column for each signal."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.signals import SIGNALS, Step
from flexedge.textfile import read_text
from flexedge.timeline.stamps import parse_iso


def read_tidy(path: Path, config: SiteConfig) -> list[Step]:
    reader = csv.DictReader(io.StringIO(read_text(path)))
    if "time" not in (reader.fieldnames or ()):
        raise InputError(f"{path}: line 1 has no `time` column. Add a header row.")
    rows: dict[int, dict[str, float]] = {}
    for row in reader:
        try:
            values = {s: float(row[s]) for s in SIGNALS if row.get(s)}
            time = int(parse_iso(row["time"], config.zone))
        except ValueError as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}. Fix that row.") from None
        rows[time] = {signal: value for signal, value in values.items() if math.isfinite(value)}
    if not rows:
        raise InputError(f"{path}: no rows below the header. Export it again.")

    grid = config.grid
    row_s = int(np.median(np.diff(sorted(rows)))) if len(rows) > 1 else grid.step_s
    parts: dict[int, dict[str, list[float]]] = {}
    for time, values in rows.items():
        for start in range(grid.floor(time), time + row_s, grid.step_s):
            for signal, value in values.items():
                parts.setdefault(start, {}).setdefault(signal, []).append(value)
    return [
        Step(start, {signal: sum(v) / len(v) for signal, v in parts[start].items()})
        for start in sorted(parts)
    ]


def write_tidy(steps: Iterable[Step], signals: Sequence[str], zone: ZoneInfo, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", *signals])
    for start, values in steps:
        cells = (f"{values[s]:.7g}" if s in values else "" for s in signals)
        writer.writerow([datetime.fromtimestamp(start, zone).isoformat(), *cells])
