"""Writes the tidy CSV: a `time` column of step starts, and a column for each signal."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO
from zoneinfo import ZoneInfo

from flexedge.signals import Step


def write_tidy(steps: Iterable[Step], signals: Sequence[str], zone: ZoneInfo, out: TextIO) -> None:
    out.write(",".join(["time", *signals]) + "\n")
    for start, values in steps:
        cells = (f"{values[s] + 0.0:.7g}" if s in values else "" for s in signals)
        out.write(",".join([datetime.fromtimestamp(start, zone).isoformat(), *cells]) + "\n")
