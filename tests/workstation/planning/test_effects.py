import math

import numpy as np
import pytest

from flexedge.files.buildings import CampusBuilding
from flexedge.site.capacity.peers import transfer
from flexedge.site.capacity.peers.stanford import STANFORD
from flexedge_export.planning.effects import estimate_effects, reduced
from flexedge_export.planning.tuning import WEIGHTINGS, tune
from support.campus import campus


def points(*columns):
    table = np.full((len(columns[0]), 9), np.nan)
    table[:, : len(columns)] = np.transpose(columns)
    return table


def test_alpha_0_gives_the_papers_campus_reduction_and_its_interval():
    buildings, _, kwh = campus(124, tested=0)
    day = reduced(kwh[None] / kwh.sum(), estimate_effects(buildings, [], alpha=0))
    assert 100 * (1 - day.load[0]) == pytest.approx(15.5, abs=0.15)
    assert 100 * 1.96 * day.noise_se[0] == pytest.approx(1.92, abs=0.05)
    assert day.se[0] > 3 * day.noise_se[0]


def test_alpha_infinity_gives_each_building_one_peers_effect():
    effects = estimate_effects(campus(30, tested=0)[0], [], alpha=math.inf)
    assert set(effects.beta) <= {peer.beta for peer in STANFORD}
    assert len(set(effects.beta)) > 2


def test_a_tested_building_keeps_its_own_effect_and_error():
    buildings = campus(12, tested=5)[0][::-1]
    effects = estimate_effects(buildings, [], alpha=0)
    assert np.c_[effects.beta, effects.se][-5:] == pytest.approx(
        np.array([building.effect for building in buildings[-5:]])
    )
    assert (effects.se[:-5] > 0.05).all()


@pytest.mark.parametrize(("count", "tested", "peers"), [(9, 0, 6), (9, 3, 9), (9, 4, 4), (2, 2, 2)])
def test_the_built_in_six_serve_until_the_campus_has_enough_of_its_own(count, tested, peers):
    assert len(estimate_effects(campus(count, tested)[0], []).peers) == peers


def test_a_building_with_no_features_gets_the_mean_and_a_wide_error():
    buildings = [*campus(30, tested=30, oddity=0.01)[0], CampusBuilding("bare", {}, None)]
    effects = estimate_effects(buildings, [])
    assert effects.beta[-1] == pytest.approx(effects.beta[:-1].mean())
    assert effects.se[-1] > effects.beta[:-1].std()


def test_the_noise_is_that_of_drawing_the_experiments_again():
    buildings, _, kwh = campus(40, tested=6)
    effects = estimate_effects(buildings, [])
    errors = np.random.default_rng(0).normal(0, effects.peer_se, (20_000, 6))
    drawn = np.exp(effects.beta + errors @ effects.weights.T) @ kwh
    assert reduced(kwh[None], effects).noise_se[0] == pytest.approx(drawn.std(), rel=0.03)


def test_the_interval_holds_the_true_reduction_where_noise_alone_does_not():
    inside = []
    for seed in range(40):
        buildings, beta, kwh = campus(60, tested=5, seed=seed)
        day = reduced(kwh[None], estimate_effects(buildings, []))
        inside.append(abs(day.load - kwh @ np.exp(beta)) < 1.96 * np.r_[day.noise_se, day.se])
    noise_alone, both = np.mean(inside, axis=0)
    assert noise_alone < 0.7 < 0.9 <= both


def test_tuning_finds_that_only_the_nearest_peer_matters():
    pairs = np.repeat(np.arange(15.0), 2) + np.tile([0, 0.4], 15)
    beta = np.repeat(np.tile([-0.3, 0, -0.15], 5), 2)
    assert tune(transfer.Tested(points(pairs), beta, np.zeros(30))).tuning.alpha > 6


def test_tuning_keeps_the_papers_values_where_nothing_beats_them():
    tuned = tune(transfer.Tested(points(np.arange(8.0)), np.zeros(8), np.zeros(8)))
    assert tuned.tuning == transfer.Tuning(3, WEIGHTINGS[0])


def test_a_held_out_building_has_no_say_in_its_own_prediction():
    rng = np.random.default_rng(3)
    table, beta = rng.normal(size=(7, 9)), rng.normal(-0.15, 0.1, 7)
    guesses = [tune(transfer.Tested(table, np.r_[b, beta[1:]], beta)).held_out for b in (0, -2)]
    assert guesses[0][0] == guesses[1][0]
    assert guesses[0][1] != guesses[1][1]
