"""A site's verified events of one direction and one mode, and what is usual among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexedge.arrays import Floats, filled
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.curve import Situation
from flexedge.stats import draws
from flexedge.timeline.grid import DAY_S

#: Where the weather is not known, the plant is taken to be in its mode.
_ANY_GAP_C = 99.0
#: Between two events whose times were not stored.
_USUAL_GAP_S = 5 * DAY_S
_HABIT_EVENTS = 20


class Evidence(NamedTuple):
    """One verified event."""

    step_c: float
    duration_s: float
    load_kw: float
    drive_c: float
    hour: float
    working: float
    delivered_kw: float
    error_kw: float
    #: The first release did not store these.
    time: float = np.nan
    gap_c: float = np.nan
    lead_in_c: float = 0.0


class TrackRecord:
    """The events as columns of [events, 1], oldest first. Loads are shares of `usual_kw`."""

    def __init__(self, events: Sequence[Evidence]) -> None:
        table = np.array(events).T[..., None]
        column = dict(zip(Evidence._fields, table.astype(np.float32), strict=True))
        self.usual_kw = np.float32(max(np.abs(column["load_kw"]).mean(), 1e-3))
        self.load: Floats = np.maximum(column["load_kw"], 0) / self.usual_kw
        self.delivered: Floats = column["delivered_kw"] / self.usual_kw
        self.error: Floats = column["error_kw"] / self.usual_kw
        self._hours, self._working = column["hour"], column["working"]
        self.situations = self.situation(
            *(column[name] for name in ("step_c", "duration_s", "hour", "gap_c", "lead_in_c"))
        )
        self.later_events = np.arange(len(events), dtype=np.float32)[::-1, None]
        self.last_time = events[-1].time
        ages_s = np.abs(self.last_time - table[Evidence._fields.index("time")])
        self.ages_s = filled(ages_s, _USUAL_GAP_S * self.later_events).astype(np.float32)
        # One event more is taken to have had no lead-in.
        lately_c = np.sort(np.append(column["lead_in_c"][-_HABIT_EVENTS:], np.float32(0)))
        #: Draws of the lead-in with which the site has lately been called.
        self.lead_ins_c: Floats = lately_c[(draws.HABIT * len(lately_c)).astype(int)]

    def situation(
        self,
        step_c: ArrayLike,
        duration_s: ArrayLike,
        hour: ArrayLike,
        gap_c: ArrayLike,
        lead_in_c: ArrayLike,
    ) -> Situation:
        # The daily trend is not extrapolated beyond the hours that events have covered.
        later = (np.clip(hour, self._hours.min(), self._hours.max()) - self._hours.mean()) / 4
        values = step_c, duration_s, later, filled(gap_c, _ANY_GAP_C), lead_in_c
        return Situation(*(np.asarray(one, np.float32) for one in values))

    def usual_situation(self, step_c: float, duration_s: int) -> Situation:
        gap_c = np.median(self.situations.gap_c)
        return self.situation(step_c, duration_s, self._hours.mean(), gap_c, 0)

    def familiarity(self, conditions: EventConditions) -> Floats:
        """For each start, about how many of the events took place in conditions like it."""
        hours = (conditions.hour - self._hours + 12) % 24 - 12
        load = np.maximum(conditions.median_kw, 0) / self.usual_kw
        # On the other kind of day, only much the same load shows that the plant runs as it did.
        same_kind = conditions.working == self._working
        loads = np.log((load + 0.1) / (self.load + 0.1)) / np.where(same_kind, 0.6, 0.12)
        likeness = np.exp(-((hours / 4) ** 2 + loads**2) / 2)
        return np.asarray((likeness * np.where(same_kind, 1.0, 0.3)).sum(axis=0))
