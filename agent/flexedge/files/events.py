"""The events CSV."""

import math
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from flexedge.errors import explain
from flexedge.files.exports.options import FileOptions
from flexedge.files.tables.cells import key, shown
from flexedge.files.tables.table import read_table
from flexedge.messages.event import Event
from flexedge.timeline.stamps import iso

_REQUIRED = ("start", "end", "setpoint_change_c")
_NUMBERS = ("setpoint_change_c", "committed_kw", "feedback", "load_ratio")


def read_events(path: Path, zone: ZoneInfo, options: FileOptions | None = None) -> list[Event]:
    """The events in file order. One with no `id` is named after its start.

    Of `options`, the order of day and month and the zone apply.
    """
    options = options or FileOptions()
    table = read_table(path, _REQUIRED, ("id", "notice", "cancelled", *_NUMBERS))
    starts, ends = table.times(("start", "end"), options.zone or zone, options.day_first)
    ids, notices, cancelled = table.texts("id"), table.texts("notice"), table.flags("cancelled")
    numbers = {name: table.numbers(name, required=name in _REQUIRED) for name in _NUMBERS}
    events: dict[str, Event] = {}
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if end <= start:
            raise table.fault(row, "the event ends before it starts. Fix that row.")
        fields: dict[str, Any] = {"id": ids[row] or iso(start), "cancelled": cancelled[row]}
        fields |= {"start": iso(start), "end": iso(end)}
        fields |= {
            name: cells[row] for name, cells in numbers.items() if not math.isnan(cells[row])
        }
        if notices[row]:
            fields["notice"] = key(notices[row])
        try:
            event = Event.model_validate(fields)
        except ValidationError as error:
            raise table.fault(row, f"{explain(error)}. Fix that row.") from None
        if events.setdefault(event.id, event) != event:
            raise table.fault(row, f"an earlier event is also {shown(event.id)}. Keep one of them.")
    return list(events.values())
