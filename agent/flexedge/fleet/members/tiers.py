"""Members that name others as theirs: which of them count, and how much they may claim."""

import heapq
import math
from collections.abc import Collection, Mapping

from flexedge.fleet.members.reports import BaselineReport, CapacityReport, ReportHeader

# One member can make up any number of buildings, but not a second aggregator of its size.
_TIMES_THE_NEXT = 2
# Offers that rest on physics have upper bounds of many times their median.
_BOUND_PER_MEDIAN = 10
_ID_BYTES = 32_000


def claimed_kw(report: CapacityReport | BaselineReport) -> float:
    return max(report.median_kw, report.peak_kw / _BOUND_PER_MEDIAN)


def allowances(claims: Mapping[str, float], least: float) -> dict[str, float]:
    """What each undeclared aggregator may claim: `least`, or about as much as another."""
    first, second = heapq.nlargest(2, [*claims.values(), 0.0, 0.0])
    return {
        name: max(least, _TIMES_THE_NEXT * (second if claim == first else first))
        for name, claim in claims.items()
    }


def listed(counted: Mapping[str, ReportHeader]) -> dict[str, ReportHeader]:
    """The aggregators whose ids go into a total. Any other is named as if it were one building."""
    tiers = {name: head for name, head in counted.items() if head.buildings}
    sizes = {name: sum(len(id_) + 3 for id_ in head.names) for name, head in tiers.items()}
    most = allowances(sizes, _ID_BYTES)
    return {n: head for n, head in tiers.items() if head.declared or sizes[n] <= most[n]}


class Claims:
    """Settles overlaps. Nothing in two lists of ids says which is true, so the older one stands."""

    def __init__(self) -> None:
        #: When each aggregator began to count.
        self.since: dict[str, float] = {}
        self._holders: dict[str, dict[str, str]] = {}

    def renamed(self, name: str, before: Collection[str], after: Collection[str]) -> None:
        """An aggregator that reaches into another's buildings is the newcomer of the two."""
        for holders in self._holders.values():
            if set(map(holders.get, after)) - set(map(holders.get, before)) - {name, None}:
                self.since.pop(name, None)

    def settle(
        self, kind: str, tiers: Mapping[str, ReportHeader], heard: Collection[str], now: float
    ) -> set[str]:
        """Those of `tiers` that name no building twice.

        Only a declared one may stand in for a member that is `heard` itself.
        """

        def precedence(name: str) -> tuple[bool, float, int, str]:
            head = tiers[name]
            return not head.declared, self.since.get(name, math.inf), -head.sites, name

        holders: dict[str, str] = {}
        winners = set()
        for name in sorted(tiers, key=precedence):
            names = tiers[name].names
            direct = () if tiers[name].declared else heard
            overlaps = any(id_ in holders or (id_ in direct and id_ != name) for id_ in names)
            if not overlaps and name not in holders:
                holders.update(dict.fromkeys(names, name))
                self.since.setdefault(name, now)
                winners.add(name)
        self._holders[kind] = holders
        return winners
