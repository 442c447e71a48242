"""The track record: each event against its promise."""

from collections.abc import Sequence
from typing import NamedTuple

from flexedge.ui import words
from flexedge.ui.latest import Range
from flexedge.ui.snapshot import EventRow


class EventVerdict(NamedTuple):
    event: EventRow
    promised: Range | None
    text: str
    is_judged: bool = False
    fell_short: bool = False
    is_inside: bool = False


class Score(NamedTuple):
    #: Counts of events: with a promise and a measurement; at or over the lower bound; in the range.
    judged: int
    reached: int
    inside: int
    #: Total delivered over total promised median, since a lower bound of zero is easy to reach.
    share_of_likely: float | None


def judge(event: EventRow, level: float, now: float) -> EventVerdict:
    promised, delivered_kw = (
        event.promised.at(level) if event.promised else None,
        event.delivered_kw,
    )
    if not event.is_verified:
        stage = "Booked" if now < event.start else "Running" if now < event.end else "Measuring"
        return EventVerdict(event, promised, stage)
    if delivered_kw is None:
        return EventVerdict(event, promised, "The meter missed it")
    if promised is None:
        return EventVerdict(event, None, "No offer matched it")
    if delivered_kw < promised.least_kw:
        text = f"{words.figure(promised.least_kw - delivered_kw)} kW short"
        return EventVerdict(event, promised, text, is_judged=True, fell_short=True)
    is_inside = delivered_kw <= promised.most_kw
    text = "As promised" if is_inside else "More than promised"
    return EventVerdict(event, promised, text, is_judged=True, is_inside=is_inside)


def score(verdicts: Sequence[EventVerdict]) -> Score:
    judged = [verdict for verdict in verdicts if verdict.is_judged]
    reached = sum(not verdict.fell_short for verdict in judged)
    inside = sum(verdict.is_inside for verdict in judged)
    delivered_kw = sum(verdict.event.delivered_kw or 0.0 for verdict in judged)
    likely_kw = sum(verdict.promised.likely_kw for verdict in judged if verdict.promised)
    return Score(len(judged), reached, inside, delivered_kw / likely_kw if likely_kw > 0 else None)
