"""What the registry holds of one member, and the past load that its baselines reveal."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from flexedge.arrays import Floats
from flexedge.fleet.members.profiles import ProfileReport
from flexedge.fleet.members.reports import (
    SMALL_SITE_KW,
    BaselineReport,
    CapacityReport,
    RankReport,
)
from flexedge.stats.ranks import load_at_ranks
from flexedge.timeline.grid import WEEK_S


class PastLoads(NamedTuple):
    """A member's past load in kW, recovered from its ranks within its previous baseline."""

    start: int
    step_s: int
    kw: Floats


@dataclass(slots=True)
class RecentPeak:
    """Highest accepted kW per building in a member's recent messages; it halves each week."""

    kw: float = 0.0
    time: float = 0.0

    def lately(self, now: float) -> float:
        """The decayed peak; 0 after a week with no accepted message, so a real change gets in."""
        weeks = max(now - self.time, 0) / WEEK_S
        return self.kw * math.pow(0.5, weeks) if weeks < 1 else 0.0

    def note(self, kw: float, now: float) -> None:
        self.kw, self.time = max(self.lately(now), kw), now


@dataclass(slots=True)
class Member:
    heard: float
    online: bool = True
    load: RecentPeak = field(default_factory=RecentPeak)
    offer: RecentPeak = field(default_factory=RecentPeak)
    capacity: CapacityReport | None = None
    baseline: BaselineReport | None = None
    profile: ProfileReport | None = None

    def load_kw(self, sites: int, now: float) -> float | None:
        """Its highest recent load; None without a current baseline of that many buildings."""
        baseline = self.baseline
        if not baseline or baseline.head.expires <= now or baseline.head.sites < sites:
            return None
        return max(baseline.peak_kw, self.load.lately(now) * baseline.head.sites, SMALL_SITE_KW)


def past_loads(
    old: BaselineReport | None, new: BaselineReport, ranks: RankReport | None
) -> PastLoads | None:
    if old is None or ranks is None:
        return None
    start, step_s = old.head.start, old.head.step_s
    if (ranks.start, new.head.step_s, new.signal) != (start, step_s, old.signal):
        return None
    steps = min(len(ranks.values), len(old.table), (new.head.start - start) // step_s)
    if steps <= 0:
        return None
    return PastLoads(start, step_s, load_at_ranks(old.table[:steps], ranks.values[:steps]))
