"""Writes CSV: tidy files of steps, and tables whose text a spreadsheet won't run as a formula."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO
from zoneinfo import ZoneInfo

from flexedge.signals import Step

_FORMULA = re.compile(r"'*(?:\s*[-+=@＝＋－＠]|[\t\r\n])")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?")


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Floats get seven digits; None, NaN and infinity are empty cells."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def unguarded(text: str) -> str:
    """Remove the apostrophe that `write_csv` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.7g}" if math.isfinite(value) else ""
    text = "" if value is None else str(value).replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_tidy(steps: Iterable[Step], signals: Sequence[str], zone: ZoneInfo, out: TextIO) -> None:
    out.write(",".join(["time", *signals]) + "\n")
    for start, values in steps:
        cells = (f"{values[s] + 0.0:.7g}" if s in values else "" for s in signals)
        out.write(",".join([datetime.fromtimestamp(start, zone).isoformat(), *cells]) + "\n")
