"""From scores to tags, and the tree that joins three tags into one (Li et al., section 3)."""

from typing import get_args

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.messages.profile import Potential, Tag

Cuts = tuple[float, float]

_TAGS: tuple[Tag | None, ...] = (*get_args(Tag), None)
_BEST_FIRST: tuple[Potential, ...] = get_args(Potential)[::-1]
_LEVELS_DOWN = {"high": 0, "middle": 1, "low": 2}


def grades(scores: Floats, cuts: Cuts) -> Ints:
    """0 up to the first cut, 2 from the second, 1 in between, and -1 where unknown.

    A fleet of like sites sends two equal cuts. A score on both is usual there, so it gets 1.
    """
    return np.where(np.isnan(scores), -1, 1 - (scores <= cuts[0]) + (scores >= cuts[1]))


def tags_of(scores: Floats, cuts: Cuts) -> list[Tag | None]:
    return [_TAGS[grade] for grade in grades(scores, cuts).tolist()]


def clcrp(load_level: Tag, cplrp: Tag, hplrb: Tag) -> Potential:
    """Without load, or without flexible load, a good record counts for nothing."""
    if "low" in (load_level, cplrp):
        return "lowest"
    return _BEST_FIRST[sum(_LEVELS_DOWN[tag] for tag in (load_level, cplrp, hplrb))]
