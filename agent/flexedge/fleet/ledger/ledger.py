"""Every event of the fleet, whoever asked for it. An event's state lives here and nowhere else.

The aggregator and each command hold a copy, and change it only inside a transaction, which first
loads what the others have written. Whoever changes an entry says so with `changed`.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator

from flexedge.fleet.capacity.total import Spans
from flexedge.fleet.ledger.entries import WANTED, Assignment, FleetEvent
from flexedge.messages.event_rules import EventRecord
from flexedge.state import LedgerRow
from flexedge.timeline.grid import DAY_S, WEEK_S

_MOST_CANCELLATIONS = 500
_MOST_MEMBERS_EVENTS = 100
#: A member's result may wait a day for its meter.
RESULTS_OPEN_S = 2 * DAY_S


class Ledger:
    """Implements `state.SharedRows`."""

    def __init__(self) -> None:
        self.events: dict[str, FleetEvent] = {}
        #: Cancellations that came before their event did.
        self.cancellations: dict[str, EventRecord] = {}
        #: The events whose summary is out of date.
        self.touched: set[str] = set()
        #: Rises with each change, whoever made it.
        self.version = 0
        self._unsaved: dict[tuple[str, str], None] = {}
        self._deleted: set[str] = set()

    def called(self) -> Iterator[FleetEvent]:
        """The events that the fleet itself calls members for."""
        return (entry for entry in self.events.values() if entry.origin != "members")

    def add(self, entry: FleetEvent) -> None:
        self.cancellations.pop(entry.key, None)
        self.events[entry.key] = entry
        self.changed(entry, *entry.members.values())

    def changed(self, entry: FleetEvent, *members: Assignment) -> None:
        self.touched.add(entry.key)
        self.save(entry, *members)

    def save(self, entry: FleetEvent, *members: Assignment) -> None:
        """As `changed`, for what the summary does not depend on."""
        self.version += 1
        self._unsaved[entry.key, ""] = None
        self._unsaved.update(((entry.key, member.site), None) for member in members)

    def note_cancellation(self, record: EventRecord) -> None:
        self.cancellations[record.id] = record
        self._unsaved[record.id, ""] = None
        for key in list(self.cancellations)[:-_MOST_CANCELLATIONS]:
            self._delete(key)

    def spans(self, after: float, but: str | None = None) -> dict[str, Spans]:
        """For each member, the times that it is sold for, which end after `after`."""
        spans: dict[str, Spans] = defaultdict(tuple)
        for entry in self.called():
            if entry.key == but or entry.record.withdrawn or entry.event.end_s <= after:
                continue
            for member in entry.members.values():
                if member.state in WANTED:
                    spans[member.site] += ((member.start, min(member.end, entry.event.end_s)),)
        return dict(spans)

    def tidy(self, now: float, keep_days: int) -> None:
        """Drop old events. Their age is counted from the newest result, never from the clock."""
        newest = max((e.event.end_s for e in self.events.values() if e.summary.results), default=0)
        own = [entry for entry in self.events.values() if entry.origin == "members"]
        own.sort(key=lambda entry: entry.event.start_s)
        old = [e for e in own[:-_MOST_MEMBERS_EVENTS] if e.event.end_s < newest - RESULTS_OPEN_S]
        old += [entry for entry in self.called() if entry.last_end < newest - keep_days * DAY_S]
        for entry in old:
            self._delete(entry.key)
        for entry in self.events.values():
            if entry.last_end < now - WEEK_S and (entry.key, "") not in self._unsaved:
                entry.members = {}

    def _delete(self, key: str) -> None:
        self.events.pop(key, None)
        self.cancellations.pop(key, None)
        self._deleted.add(key)

    def load(self, rows: Iterable[LedgerRow]) -> None:
        """What is changed here and not yet saved, as on a full disk, stays."""
        for key, site, data, _ in rows:
            self.version += 1
            known = self.events.get(key)
            if data is None or (key, site) in self._unsaved:
                continue
            if site:
                if known:
                    known.members[site] = Assignment.model_validate_json(data)
            elif "origin" in (fields := json.loads(data)):
                entry = self.events[key] = FleetEvent.model_validate(fields)
                entry.members = known.members if known else {}
                self.cancellations.pop(key, None)
            else:
                self.cancellations[key] = EventRecord.model_validate(fields)

    def changed_rows(self) -> list[LedgerRow]:
        rows = [LedgerRow(key, "", None) for key in self._deleted]
        for key, site in self._unsaved:
            if entry := self.events.get(key):
                if part := entry.members.get(site) if site else entry:
                    rows.append(LedgerRow(key, site, part.model_dump_json(), entry.last_end))
            elif key in self.cancellations:
                rows.append(LedgerRow(key, "", self.cancellations[key].model_dump_json()))
        return rows

    def mark_saved(self) -> None:
        self._unsaved, self._deleted = {}, set()

    def mark_unsaved(self) -> None:
        self._unsaved.update(((key, ""), None) for key in self.cancellations)
        for entry in self.events.values():
            self.save(entry, *entry.members.values())
