"""The files of `dispatch`: settlements, and the sent plans that release 0.1.0 kept."""

import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from pydantic import ValidationError

from flexedge.errors import InputError, explain
from flexedge.files.tables.writer import write_csv
from flexedge.files.text import MIB, open_bytes
from flexedge.fleet.ledger.entries import SettlementRow
from flexedge.fleet.ledger.first_release import SentDispatch


def write_settlement(rows: Sequence[SettlementRow], out: Path | None) -> None:
    """As CSV; with no `out`, to standard output."""
    header, cells = list(SettlementRow.model_fields), [vars(row).values() for row in rows]
    if out is None:
        write_csv(sys.stdout, header, cells)
        return
    try:
        with out.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream, header, cells)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}. The results are kept; fix --out.") from None


def dispatch_files(state_dir: Path, but: Collection[str]) -> Iterator[Path]:
    return (path for path in sorted(state_dir.glob("dispatched/*.json")) if path.name not in but)


def read_dispatch(path: Path) -> SentDispatch:
    try:
        with open_bytes(path, 64 * MIB) as stream:
            return SentDispatch.model_validate_json(stream.read())
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}. Restore it, or move it away.") from None
