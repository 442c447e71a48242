"""Historical peak-load reduction behavior (HPLRB): past events' score (Li et al., eq. 1 and 2)."""

import math
from collections.abc import Iterable
from typing import get_args

from flexedge.config.profile import ProfileSettings
from flexedge.messages.event import Event, Notice
from flexedge.site.events.outcome import Outcome
from flexedge.site.thermal.model import USUAL_HVAC_SHARE
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import DAY_S, MINUTE_S

_BEST_FEEDBACK = 5.0
# Day 0, 1 January 1970, was a Thursday.
_DAYS_SINCE_MONDAY = 3


def decay(weeks: int, per_week: float) -> float:
    return math.exp(-per_week * weeks)


def hplrb(
    events: Iterable[Event],
    outcomes: Iterable[Outcome],
    now: int,
    calendar: Calendar,
    settings: ProfileSettings,
) -> float:
    """The sum over the events that have ended. One that is not rated or measured yet adds 0."""

    def week(time: int) -> int:
        return (calendar.local_s(time) // DAY_S + _DAYS_SINCE_MONDAY) // 7

    measured = {outcome.event.id: outcome for outcome in outcomes}
    weights = dict(zip(get_args(Notice), settings.notice_weights, strict=True))
    this_week, score = week(now), 0.0
    for event in events:
        start, end = event.start_s, event.end_s
        if end <= now:
            outcome = measured.get(event.id)
            score += (
                weights[event.notice]
                * min((end - start) / MINUTE_S / settings.full_duration_min, 1)
                * _load_ratio(event, outcome)
                * _feedback(event, outcome, settings)
                * decay(max(this_week - week(start), 0), settings.decay_per_week)
            )
    return score


def _load_ratio(event: Event, outcome: Outcome | None) -> float:
    if event.load_ratio is not None:
        return event.load_ratio
    if outcome is None or outcome.delivered_kw is None:
        return 0.0
    total_kw = outcome.total_baseline_kw
    if total_kw is None:
        total_kw = (outcome.hvac_baseline_kw or 0.0) / USUAL_HVAC_SHARE
    return min(max(outcome.delivered_kw / total_kw, 0.0), 1.0) if total_kw > 0 else 0.0


def _feedback(event: Event, outcome: Outcome | None, settings: ProfileSettings) -> float:
    if event.feedback is not None:
        return event.feedback
    if not event.committed_kw:
        return settings.uncommitted_feedback
    if outcome is None or outcome.delivered_kw is None:
        return 0.0
    kept = outcome.delivered_kw / event.committed_kw
    return _BEST_FEEDBACK * min(kept, 1.0) if kept >= settings.least_delivery else 0.0
