"""What the fleet keeps of a member's profile. Part of it is passed on to every site."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from flexedge.arrays import Floats
from flexedge.config.profile import BuildingFeatures
from flexedge.fleet.members.reports import CLOCK_SKEW_S, RejectedMessageError, check_size, parse
from flexedge.fleet.members.responses import Shown, shown_by
from flexedge.messages.guidance import Effect
from flexedge.messages.profile import Potential, Profile

#: How many load scores each site has in the fleet's percentiles.
HOURS = 24
_MOST_BYTES = 100_000


@dataclass(frozen=True, slots=True)
class ProfileReport:
    start: int
    step_s: int
    expires: float
    hplrb: float | None
    cplrp: float | None
    load_score: Floats
    clcrp: tuple[Potential | None, ...]
    features: dict[str, float]
    effect: Effect | None
    responses: tuple[Shown, ...] = ()

    def tag_at(self, time: float) -> Potential | None:
        place = int((time - self.start) // self.step_s)
        return self.clcrp[place] if 0 <= place < len(self.clcrp) else None


def read_profile(site: str, body: bytes, now: float) -> ProfileReport:
    check_size(body, most_bytes=_MOST_BYTES)
    profile = parse(Profile, site, body)
    if profile.issued.timestamp() > now + CLOCK_SKEW_S:
        raise RejectedMessageError("absurd", "it was issued in the future; check both clocks")
    scores = np.array(profile.load_score[:HOURS], dtype=float)
    return ProfileReport(
        int(profile.start.timestamp()),
        profile.step_s,
        profile.expires.timestamp(),
        profile.hplrb.score,
        profile.cplrp.score,
        scores[(scores >= 0) & (scores <= 1)],
        tuple(profile.clcrp[:72]),
        _known_features(profile.features),
        profile.effect,
        shown_by(profile.responses),
    )


def _known_features(given: Mapping[str, float]) -> dict[str, float]:
    """Those that a site's settings would take. Others are no fault: later releases add some."""
    known = {name: round(given[name], 6) for name in BuildingFeatures.model_fields if name in given}
    try:
        BuildingFeatures.model_validate(known)
    except ValidationError as error:
        refused = {fault["loc"][0] for fault in error.errors()}
        return {name: value for name, value in known.items() if name not in refused}
    return known
