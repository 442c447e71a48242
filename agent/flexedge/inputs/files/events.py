"""The events CSV."""

import csv
import io
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from flexedge.config.table import explain
from flexedge.errors import InputError
from flexedge.messages.event import Event
from flexedge.textfile import read_text
from flexedge.timeline.stamps import iso, parse_iso


def read_events(path: Path, zone: ZoneInfo) -> list[Event]:
    """The events in file order. One with no `id` is named after its start."""
    reader = csv.DictReader(io.StringIO(read_text(path)))
    events = []
    for row in reader:
        fields = {key: value for key, value in row.items() if key and value}
        try:
            for key in {"start", "end"} & set(fields):
                fields[key] = iso(parse_iso(fields[key], zone))
            events.append(Event.model_validate({"id": fields.get("start", "?")} | fields))
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise InputError(f"{path}: line {reader.line_num}: {cause}. Fix that row.") from None
    return events
