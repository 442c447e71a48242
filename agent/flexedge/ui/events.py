"""Events and their states in words and tables, for the terminal and the page."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from flexedge.errors import printable
from flexedge.fleet.ledger.entries import WANTED, Assignment, FleetEvent
from flexedge.fleet.ledger.ledger import RESULTS_OPEN_S
from flexedge.messages.event import Event
from flexedge.site.events.log import EventLog
from flexedge.ui import words
from flexedge.ui.tables import table

_NAMED = 5
_ORDER = ("refused", "silent", "called", "released", "booked")


def fleet_state(entry: FleetEvent, now: float) -> str:
    event, summary = entry.event, entry.summary
    if entry.record.cancelled:
        return "cancelled"
    if now >= event.end_s:
        if not summary.awaited:
            return "settled" if summary.results else "not served"
        return "measuring" if now < event.end_s + RESULTS_OPEN_S else "incomplete"
    if not entry.answered:
        return "calling"
    return "short" if entry.is_short else "running" if now >= event.start_s else "booked"


def member_state(entry: FleetEvent, member: Assignment) -> str:
    if member.result:
        return "reported" if member.result.measured_kw else "not measured"
    if member.cancel_pending:
        return "cancelling"
    return "cancelled" if entry.record.cancelled and member.state in WANTED else member.state


def trouble_first(member: Assignment) -> tuple[int, str]:
    return _ORDER.index(member.state), member.site


def site_events(log: EventLog, now: float, zone: ZoneInfo) -> list[str]:
    outcomes = {outcome.event.id: outcome for outcome in log.outcomes()}
    withdrawn = {event.id: event for event in log.withdrawn()}
    rows = [["event", "start", "for", "state", "set point", "likely kW", "delivered kW"]]
    for event in sorted([*log.events(), *withdrawn.values()], key=lambda event: event.start):
        outcome, promise = outcomes.get(event.id), log.promises.get(event.id)
        if event.id in withdrawn or event.cancelled:
            state = "cancelled"
        elif outcome:
            state = "not measured" if outcome.delivered_kw is None else "measured"
        else:
            state = (
                "booked" if now < event.start_s else "running" if now < event.end_s else "measuring"
            )
        figures = (
            promise.median_kw if promise else None,
            outcome.delivered_kw if outcome else None,
        )
        change = f"{event.setpoint_change_c:+g} °C"
        rows.append([*_when(event, zone), state, change, *map(words.figure, figures)])
    return _lines(rows, "<<<<>")


def fleet_events(entries: Iterable[FleetEvent], now: float, zone: ZoneInfo) -> list[str]:
    rows = [["event", "start", "for", "state", "from", "booked", "asked kW", "short kW"]]
    rows[0] += ["delivered kW", "paid kW"]
    for entry in sorted(entries, key=lambda entry: entry.event.start):
        summary, settled = entry.summary, entry.summary.settlement
        is_own = entry.origin == "members"
        figures = (
            None if is_own else entry.committed_kw,
            summary.shortfall_kw if entry.is_short and not is_own else None,
            settled.delivered_kw if settled else None,
            settled.paid_kw if settled and not is_own else None,
        )
        booked = f"{summary.states.get('booked', 0)}/{sum(summary.states.values())}"
        state = fleet_state(entry, now)
        rows.append(
            [*_when(entry.event, zone), state, entry.origin, booked, *map(words.figure, figures)]
        )
    return _lines(rows, "<<<<<>")


def event_members(entry: FleetEvent) -> list[str]:
    rows = [["member", "state", "set point", "share kW", "least kW", "delivered kW", "why"]]
    for member in sorted(entry.members.values(), key=trouble_first):
        delivered_kw = member.result.delivered_kw if member.result else None
        figures = (member.committed_kw, member.min_kw, delivered_kw)
        change, state = f"{member.setpoint_change_c:+g} °C", member_state(entry, member)
        rows.append([member.site, state, change, *map(words.figure, figures), member.reason or ""])
    return _lines(rows, "<<>>>><")


def confirmation(entry: FleetEvent) -> list[str]:
    """What came of calling the members."""
    summary = entry.summary
    troubled = [member for member in entry.members.values() if member.state != "booked"]
    lines = [
        f"{member.site}: {member.state}"
        + (f" ({printable(member.reason)})" if member.reason else "")
        for member in sorted(troubled, key=trouble_first)[: 4 * _NAMED]
    ]
    booked = words.counted(summary.states.get("booked", 0), "member")
    lines.append(f"{booked} booked, for at least {summary.firm_kw:,.1f} kW.")
    if not is_confirmed(entry):
        lines.append(
            f"That is {summary.shortfall_kw:,.1f} kW short. The event stands as far as it is "
            f"booked; `flexedge dispatch --cancel {entry.key}` calls it off."
        )
    return lines


def is_confirmed(entry: FleetEvent) -> bool:
    summary = entry.summary
    is_held = bool(summary.states.get("booked")) and not entry.record.cancelled
    return is_held and not summary.shortfall_kw


def waiting_for(entry: FleetEvent, now: float, until: float, zone: ZoneInfo) -> str:
    awaited = [site for site, member in entry.members.items() if entry.awaits(member)]
    end, limit = (words.moment(time, now, zone) for time in (entry.event.end_s, until))
    return (
        f"Waiting for the results of {len(awaited)} of {len(entry.members)} members: "
        f"{some_of(awaited)}. They report after the rebound, by default two hours after the end "
        f"({end}). Giving up {limit}."
    )


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(sorted(names)[:_NAMED]) + more


def _when(event: Event, zone: ZoneInfo) -> list[str]:
    start = datetime.fromtimestamp(event.start_s, zone)
    return [event.id, f"{start:%a %Y-%m-%d %H:%M}", words.length(event.duration_s)]


def _lines(rows: list[list[str]], aligns: str) -> list[str]:
    # Ids and reasons come from outside, so control characters are escaped.
    cells = [[printable(cell.replace(words.TIE, " ")) for cell in row] for row in rows]
    return table(cells, aligns) if len(rows) > 1 else ["No events."]
