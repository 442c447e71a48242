"""The fleet's guidance to its sites: thresholds for profile tags, and measured event effects."""

from collections.abc import Iterable, Mapping

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.registry import ProfileReport
from flexedge.messages.guidance import Guidance, TestedBuilding
from flexedge.timeline.stamps import utc

# With fewer sites than this, percentiles would mostly compare a site with itself.
_FEWEST_SITES = 5
_MOST_TESTED = 500


def make_guidance(fleet: str, profiles: Mapping[str, ProfileReport], now: float) -> Guidance:
    current = [profile for profile in profiles.values() if profile.expires > now]
    tested = [
        TestedBuilding(name=name, features=profile.features, **dict(profile.effect))
        for name, profile in sorted(profiles.items())
        if profile.effect and profile.features
    ]
    surest = sorted(tested, key=lambda building: building.se)[:_MOST_TESTED]
    return Guidance(
        site=fleet,
        issued=utc(now),
        hplrb_cuts=_cuts([p.hplrb] for p in current if p.hplrb is not None),
        cplrp_cuts=_cuts([p.cplrp] for p in current if p.cplrp is not None),
        load_level_cuts=_cuts(p.load_score for p in current if len(p.load_score)),
        tested=sorted(surest, key=lambda building: building.name),
    )


def _cuts(scores: Iterable[Floats | list[float]]) -> tuple[float, float] | None:
    by_site = list(scores)
    if len(by_site) < _FEWEST_SITES:
        return None
    low, high = np.percentile(np.clip(np.concatenate(by_site), -1e6, 1e6), [30, 70])
    return round(float(low), 4), round(float(high), 4)
