"""The fleet's guidance to its sites: thresholds for profile tags, and measured event effects."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.profiles import HOURS, ProfileReport
from flexedge.fleet.members.responses import pooled_responses
from flexedge.messages.guidance import Guidance, TestedBuilding
from flexedge.timeline.stamps import utc

# With fewer sites than this, percentiles would mostly compare a site with itself.
_FEWEST_SITES = 5
_MOST_TESTED = 500
# Some brokers take no more than 128 KB.
_MOST_BYTES = 80_000
# An effect is passed on if it is this near the fleet's median, or so many deviations from it.
_NEAR_BETA, _DEVIATIONS = 0.5, 4
# About the middle of the effects that Triolo et al. measured, and the least of their errors.
_USUAL_BETA, _LEAST_SE = -0.2, 0.01


def make_guidance(fleet: str, profiles: Mapping[str, ProfileReport], now: float) -> Guidance:
    current = [profile for profile in profiles.values() if profile.expires > now]
    return Guidance(
        site=fleet,
        issued=utc(now),
        hplrb_cuts=_cuts([p.hplrb] for p in current if p.hplrb is not None),
        cplrp_cuts=_cuts([p.cplrp] for p in current if p.cplrp is not None),
        load_level_cuts=_cuts(np.resize(p.load_score, HOURS) for p in current if len(p.load_score)),
        tested=sorted(_surest(_credible(profiles)), key=lambda building: building.name),
        responses=pooled_responses(one for profile in current for one in profile.responses),
    )


def _credible(profiles: Mapping[str, ProfileReport]) -> list[TestedBuilding]:
    """The measured effects that are not far from all others, none much surer than is usual."""
    effects = {name: p.effect for name, p in sorted(profiles.items()) if p.effect and p.features}
    centre, reach, least_se = _USUAL_BETA, _NEAR_BETA, _LEAST_SE
    if len(effects) >= _FEWEST_SITES:
        betas, errors = np.array([(effect.beta, effect.se) for effect in effects.values()]).T
        centre = float(np.median(betas))
        deviation = 1.4826 * float(np.median(np.abs(betas - centre)))
        reach = max(reach, _DEVIATIONS * deviation)
        least_se = max(least_se, float(np.median(errors)) / 2)
    return [
        TestedBuilding(
            name=name,
            features=profiles[name].features,
            beta=round(effect.beta, 4),
            se=round(max(effect.se, least_se), 4),
        )
        for name, effect in effects.items()
        if abs(effect.beta - centre) <= reach
    ]


def _surest(tested: Iterable[TestedBuilding]) -> Iterator[TestedBuilding]:
    room = _MOST_BYTES
    for building in sorted(tested, key=lambda building: building.se)[:_MOST_TESTED]:
        room -= len(building.model_dump_json()) + 1
        if room < 0:
            return
        yield building


def _cuts(scores: Iterable[Floats | list[float]]) -> tuple[float, float] | None:
    by_site = list(scores)
    if len(by_site) < _FEWEST_SITES:
        return None
    low, high = np.percentile(np.clip(np.concatenate(by_site), -1e6, 1e6), [30, 70])
    return round(float(low), 4), round(float(high), 4)
