import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.config.profile import BuildingSettings
from flexedge.messages import guidance
from flexedge.site.capacity.peers import borrowed_effect, transfer
from flexedge.site.capacity.peers.experiment import reduction_pct
from flexedge.site.capacity.peers.features import FEATURES
from flexedge.site.capacity.peers.stanford import STANFORD

BETAS = [building.beta for building in STANFORD]


def borrowed(fleet=(), **settings):
    return borrowed_effect(BuildingSettings(**settings), fleet)


def peer(beta, se=0.01, **features):
    return guidance.TestedBuilding(name="peer", beta=beta, se=se, features=features)


def fleet_on_a_line(count=40):
    """The effect follows the peak ratio alone; the year says nothing."""
    rng = np.random.default_rng(1)
    ratios = np.linspace(1, 2, count)
    return [peer(0.3 - 0.3 * r, peak_ratio=r, year_built=rng.uniform(1900, 2000)) for r in ratios]


def test_the_built_in_table_gives_the_papers_reductions():
    assert reduction_pct(np.array(BETAS)).round(1).tolist() == [21.3, 28.1, 13.1, 20.5, 4.3, 3.3]


def test_a_site_with_no_features_borrows_nothing():
    assert borrowed(fleet_on_a_line(), use="office") is None


@pytest.mark.parametrize("features", [{"floor_area_m2": 3000}, STANFORD[1].features])
def test_alpha_0_takes_the_plain_mean(features):
    effect = borrowed(peers_alpha=0, **features)
    assert effect.beta == pytest.approx(np.mean(BETAS))
    assert reduction_pct(effect.beta) == pytest.approx(15.5, abs=0.15)


@pytest.mark.parametrize("alpha", [1e6, math.inf])
def test_alpha_infinity_takes_the_nearest(alpha):
    assert borrowed(peers_alpha=alpha, floor_area_m2=15000).beta == pytest.approx(-0.14)


@pytest.mark.parametrize("twin", STANFORD, ids=lambda building: building.name)
def test_an_identical_building_takes_that_ones_effect_but_not_its_certainty(twin):
    effect = borrowed(**twin.features)
    assert effect.beta == twin.beta
    assert effect.se > math.hypot(twin.se, 0.07)


def test_several_identical_buildings_share_the_weight():
    assert borrowed(classroom_share=0).beta == pytest.approx((-0.24 - 0.33 - 0.034) / 3)


def test_weights_fall_with_a_power_of_the_weighted_distance():
    distance = transfer.distances(np.zeros((1, 2)), np.array([[1.0, 0], [0, 1.0]]), (1, 2))
    assert transfer.similarity(distance, 3)[0] == pytest.approx([8 / 9, 1 / 9])


def test_a_peer_gains_nothing_by_leaving_a_feature_out():
    peers = np.array([[0, np.nan], [0, 0.6]])
    silent, open_ = transfer.distances(np.array([[0, 0.5]]), peers, (1, 1))[0]
    assert open_ < silent


def test_a_large_fleet_replaces_the_built_in_six_and_narrows_the_error():
    effect = borrowed(fleet_on_a_line(), peak_ratio=1.5)
    assert effect.beta == pytest.approx(-0.15, abs=0.002)
    assert effect.se < 0.04


def test_a_small_fleet_joins_the_built_in_six():
    effect = borrowed([peer(-0.5, year_built=1990)], year_built=1950, peers_alpha=0)
    assert effect.beta == pytest.approx(np.mean([*BETAS, -0.5]))


def test_peers_with_no_feature_in_common_are_not_heard():
    assert borrowed(fleet_on_a_line(), floor_area_m2=5000) == borrowed(floor_area_m2=5000)


def test_the_error_is_that_of_the_features_that_the_site_gives():
    fleet = fleet_on_a_line()
    assert borrowed(fleet, year_built=1950).se > 2 * borrowed(fleet, peak_ratio=1.5).se


def test_a_building_unlike_any_peer_is_as_uncertain_as_a_blind_guess():
    assert borrowed(fleet_on_a_line(), peak_ratio=5).se > 0.11


def test_the_error_covers_buildings_that_were_not_seen():
    rng = np.random.default_rng(2)
    inside = []
    for _ in range(200):
        ratios = rng.uniform(0.6, 2.4, 9)
        betas = 0.05 - 0.14 * ratios + rng.normal(0, 0.08, 9)
        fleet = [peer(b, peak_ratio=r) for b, r in zip(betas[1:], ratios[1:], strict=True)]
        effect = borrowed(fleet, peak_ratio=ratios[0])
        inside.append(abs(effect.beta - betas[0]) < 1.645 * effect.se)
    assert 0.85 < np.mean(inside) < 0.98


_ANY_FEATURES = st.dictionaries(
    st.sampled_from([*FEATURES[:2], "colour"]), st.floats(allow_nan=False, allow_infinity=False)
)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(0, 3), _ANY_FEATURES), max_size=12))
def test_any_guidance_gives_an_effect_within_its_peers_range(rows):
    fleet = [peer(beta, se, **features) for beta, se, features in rows]
    effect = borrowed(fleet, floor_area_m2=5000, lab_share=0)
    betas = BETAS + [building.beta for building in fleet]
    assert min(betas) - 1e-9 <= effect.beta <= max(betas) + 1e-9
    assert effect.se > 0
