import itertools

import numpy as np
import pytest

from flexedge.config.profile import ProfileSettings
from flexedge.site.profile.tags import clcrp, load_levels, load_scores, tag_of

TAGS = ("high", "middle", "low")
# By load level and CPLRP, for a high, a middle and a low HPLRB.
TREE = {
    ("high", "high"): ("highest", "high", "middle"),
    ("high", "middle"): ("high", "middle", "low"),
    ("high", "low"): ("lowest", "lowest", "lowest"),
    ("middle", "high"): ("high", "middle", "low"),
    ("middle", "middle"): ("middle", "low", "lowest"),
    ("middle", "low"): ("lowest", "lowest", "lowest"),
    ("low", "high"): ("lowest", "lowest", "lowest"),
    ("low", "middle"): ("lowest", "lowest", "lowest"),
    ("low", "low"): ("lowest", "lowest", "lowest"),
}


@pytest.mark.parametrize(("load", "cplrp", "hplrb"), list(itertools.product(TAGS, repeat=3)))
def test_every_branch_of_the_tree(load, cplrp, hplrb):
    expected = TREE[load, cplrp][TAGS.index(hplrb)]
    assert clcrp(load, cplrp, hplrb, ProfileSettings().clcrp_levels_down) == expected


def test_a_harsher_tree_stops_at_lowest():
    assert clcrp("middle", "middle", "low", (4, 4, 4, 4)) == "lowest"
    assert clcrp("high", "high", "middle", (1, 1, 3, 4)) == "low"


@pytest.mark.parametrize(
    ("score", "tag"),
    [(0, "low"), (2, "low"), (2.001, "middle"), (3.999, "middle"), (4, "high"), (None, None)],
)
def test_a_score_on_a_cut_takes_the_outer_tag(score, tag):
    assert tag_of(score, (2, 4)) == tag


def test_a_score_on_two_equal_cuts_is_middle():
    assert [tag_of(score, (1, 1)) for score in (0, 1, 2)] == ["low", "middle", "high"]


def test_each_day_is_graded_within_its_own_range():
    days = np.array([[10, 40, 41, 79, 80, 110], [-50, 0, 0, 0, 0, 50]], dtype=float)
    assert load_levels(days).tolist() == [[0, 0, 1, 1, 2, 2], [0, 1, 1, 1, 1, 2]]


@pytest.mark.parametrize("kw", [0.0, 42.0])
def test_a_flat_day_is_middle_throughout(kw):
    assert load_scores(np.full(24, kw)).tolist() == [0.5] * 24


def test_an_unknown_hour_has_no_level_and_moves_no_other():
    assert load_levels(np.array([1, np.nan, 2, 3])).tolist() == [0, -1, 1, 2]
    assert load_levels(np.full(3, np.nan)).tolist() == [-1] * 3
