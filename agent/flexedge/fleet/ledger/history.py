"""The fleet's recent events, each as the sum of its members' results."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.capacity.total import offer_terms
from flexedge.fleet.members.results import Delivery
from flexedge.messages.capacity import Direction
from flexedge.messages.fleet import Record
from flexedge.messages.result import Result
from flexedge.state import State
from flexedge.stats.pooling import NO_TERMS
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.grid import DAY_S

_MOST_EVENTS = 100
#: A member's result may wait a day for its meter, so the sum stays open for longer.
_OPEN_S = 2 * DAY_S


@dataclass
class EventTotal:
    """Results of one direction and span are one event, whatever ids they have."""

    id: str
    direction: Direction
    start: int
    end: int
    #: Results are accepted until this time. After it, `reported` may be cleared.
    closes: float
    reported: set[str] = field(default_factory=set)
    members: int = 0
    delivered_kw: float = 0.0
    #: The members' promises as summed `Pool` terms, with the correlation and bias of that time.
    promised: Floats = field(default_factory=lambda: np.zeros(NO_TERMS.shape[1]))


class EventHistory:
    def __init__(self) -> None:
        #: By start.
        self.totals: list[EventTotal] = []

    def take(
        self, site: str, result: Result, delivery: Delivery, records: Sequence[Record], now: float
    ) -> None:
        """Only a member with both a promise and a measurement counts, so that the two compare."""
        if np.isnan(delivery.measured[MEDIAN] + delivery.promised[MEDIAN]):
            return
        total = self._total_of(result, now)
        if now < total.closes and site not in total.reported:
            total.reported.add(site)
            total.members += 1
            total.delivered_kw += float(delivery.measured[MEDIAN])
            terms = offer_terms(delivery.promised, result.direction, delivery.basis, records)
            total.promised = total.promised + terms

    def _total_of(self, result: Result, now: float) -> EventTotal:
        key = result.direction, int(result.start.timestamp()), int(result.end.timestamp())
        for total in reversed(self.totals):
            if (total.direction, total.start, total.end) == key:
                return total
        for total in self.totals:
            if now >= total.closes:
                total.reported.clear()
        new = EventTotal(result.id[:128], *key, closes=now + _OPEN_S)
        self.totals = sorted([*self.totals, new], key=lambda total: total.start)[-_MOST_EVENTS:]
        return new

    def state(self) -> State:
        tallies = [vars(total) | {"reported": sorted(total.reported)} for total in self.totals]
        return {"version": 1, "tallies": tallies}

    def restore(self, state: State) -> None:
        self.totals = [EventTotal(**t | {"reported": set(t["reported"])}) for t in state["tallies"]]
