"""From scores to tags, and the tree that joins three tags into one (Li et al., section 3)."""

from typing import get_args

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.messages.profile import Potential, Tag

Cuts = tuple[float, float]

_TAGS: tuple[Tag | None, ...] = (*get_args(Tag), None)
_BEST_FIRST: tuple[Potential, ...] = get_args(Potential)[::-1]

LOAD_LEVEL_CUTS = (0.3, 0.7)
# A range below this share of the load is rounding, not a shape.
_FLAT = 1e-6


def grades(scores: Floats, cuts: Cuts) -> Ints:
    """0 up to the first cut, 2 from the second, 1 in between, and -1 where unknown.

    A fleet of like sites sends two equal cuts. A score on both is usual there, so it gets 1.
    """
    return np.where(np.isnan(scores), -1, 1 - (scores <= cuts[0]) + (scores >= cuts[1]))


def tags_of(scores: Floats, cuts: Cuts) -> list[Tag | None]:
    return [_TAGS[grade] for grade in grades(scores, cuts).tolist()]


def tag_of(score: float | None, cuts: Cuts) -> Tag | None:
    return None if score is None else tags_of(np.array([score]), cuts)[0]


def clcrp(
    load_level: Tag, cplrp: Tag, hplrb: Tag, levels_down: tuple[int, int, int, int]
) -> Potential:
    """An hour's comprehensive low-carbon regulation potential (CLCRP).

    Low load or low current peak-load reduction potential (CPLRP) gives `lowest`, whatever the
    historical peak-load reduction behavior (HPLRB).
    """
    if "low" in (load_level, cplrp):
        return "lowest"
    faults = (load_level == "middle", cplrp == "middle", hplrb == "middle", hplrb == "low")
    down = sum(levels for levels, fault in zip(levels_down, faults, strict=True) if fault)
    return _BEST_FIRST[min(down, len(_BEST_FIRST) - 1)]


def load_scores(hourly_kw: Floats) -> Floats:
    """Each load between 0 at the least and 1 at the most along the last axis, a day's hours.

    A flat day scores 0.5 throughout, and an unknown hour stays unknown.

    >>> load_scores(np.array([10.0, 20.0, 50.0])).tolist()
    [0.0, 0.25, 1.0]
    """
    least = np.fmin.reduce(hourly_kw, axis=-1, keepdims=True)
    most = np.fmax.reduce(hourly_kw, axis=-1, keepdims=True)
    flat = most - least <= _FLAT * np.abs(most)
    above = hourly_kw - least
    return np.asarray(np.where(flat, 0.5 + 0 * above, above / np.where(flat, 1, most - least)))


def load_levels(hourly_kw: Floats, cuts: Cuts = LOAD_LEVEL_CUTS) -> Ints:
    """The grade of each hour: 0 for low, 1 for middle, 2 for high and -1 for unknown."""
    return grades(load_scores(hourly_kw), cuts)
