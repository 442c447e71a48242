from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from flexedge.signals import Step
from flexedge.stats.quantiles import QUANTILES
from flexedge_export.dataset import Recording
from flexedge_export.starter.weights import load_starter
from flexedge_export.training.examples import build_dataset
from flexedge_export.training.loop import Hyperparameters, errors_of, fit, predict
from flexedge_export.training.recipe import Fitted, Recipe
from flexedge_export.training.recipes import RECIPES
from flexedge_export.training.scratch import MEMBERS, fit_on_slices
from flexedge_export.training.search import candidates, search
from flexedge_export.training.selection import THRESHOLD, Dependence, mic, mutual_information
from flexedge_export.training.tuning import fit_tuned
from support.sites import DAY, HOUR, MONDAY, config, event, office, only


class Constant(nn.Module):
    def __init__(self, *_):
        super().__init__()
        self.value = nn.Parameter(torch.zeros(()))

    def forward(self, past, future):
        return self.value.expand(*future.shape[:2], len(QUANTILES))


@pytest.fixture(scope="module")
def data():
    return build_dataset(Recording.of(only(office(15), "hvac_kw"), config()).hourly(), [], 24, 0)


def aiming_at(examples, target):
    return replace(examples, target=torch.zeros_like(examples.target) + target)


def target_hours(examples):
    return set(examples.local_hours[examples.weight > 0].tolist())


def test_no_hour_is_a_target_of_both_training_and_validation(data):
    assert len(target_hours(data.validation)) >= 48
    assert not target_hours(data.training) & target_hours(data.validation)


def test_an_event_and_its_rebound_hide_what_they_move():
    start = MONDAY + DAY + 14 * HOUR
    hourly = Recording.of(office(3, 900), config(site={"step_min": 15}), [event(start)]).hourly()

    assert np.flatnonzero(np.isnan(hourly.load)).tolist() == [38, 39, 40]
    assert np.isnan(hourly.signals["indoor_temp_c"][38:41]).all()
    assert not np.isnan(hourly.signals["outdoor_temp_c"]).any()


def test_a_long_dead_hvac_meter_gives_way_to_the_main_meter():
    steps = [Step(MONDAY, {"hvac_kw": 1.0}), Step(MONDAY + 60 * DAY, {"total_kw": 2.0})]

    assert Recording.of(steps, config()).load_signal == "total_kw"
    assert Recording.of(office(1), config()).load_signal == "hvac_kw"


def test_training_stops_early_and_keeps_its_best_epoch(data):
    network, hyper = Constant(), Hyperparameters(0.01, epochs=30)

    epochs = fit(network, aiming_at(data.training, 9), aiming_at(data.validation, 0.3), hyper, None)

    assert 3 < epochs < 12
    assert network.value.item() == pytest.approx(0.3, abs=0.06)


def test_each_slice_gets_its_residuals_from_the_members_that_never_saw_it(data):
    hours = data.training.local_hours
    dated = replace(data, training=aiming_at(data.training, (hours - hours.min()) / 100))

    fitted = fit_on_slices(Constant, dated, Hyperparameters(0.3, epochs=1, batch=2), None)

    learned = np.array([member.value.item() for member in fitted.network.members])
    assert len(learned) == MEMBERS and (np.diff(learned) > 0.3).all()
    slices = [target_hours(examples) for examples, _ in fitted.unseen]
    assert sum(map(len, slices)) == len(set().union(*slices)) == len(target_hours(data.training))
    for place, (_, forecasts) in enumerate(fitted.unseen):
        assert forecasts.numpy() == pytest.approx(np.delete(learned, place).mean())


@pytest.mark.parametrize(("shift_in_validation", "improves"), [(3, True), (-3, False)])
def test_tuning_keeps_only_what_validation_bears_out(data, shift_in_validation, improves):
    starter, some = load_starter(), slice(None, None, 12)
    training, validation = data.training[some], data.validation[some]
    held = aiming_at(validation, validation.target + shift_in_validation)
    shifted = replace(data, training=aiming_at(training, training.target + 3), validation=held)

    tuned = fit_tuned(shifted, Hyperparameters(1e-3, epochs=1, batch=16), None).network

    ours, theirs = (errors_of(predict(network, held), held) for network in (tuned, starter))
    assert ours.pinball < 0.99 * theirs.pinball if improves else ours == pytest.approx(theirs, 1e-4)


def test_a_search_starts_from_the_defaults_and_follows_its_seed():
    recipe = RECIPES["tcn"]
    tried = candidates(recipe, 8, seed=1)

    assert tried[0] == recipe.defaults and len(set(tried)) == 8
    assert tried == candidates(recipe, 8, seed=1) != candidates(recipe, 8, seed=2)


def test_a_search_keeps_the_best_trial(data):
    def guess(data, hyper, label):
        network = Constant()
        network.value.data += hyper.noise
        return Fitted(network, [])

    recipe = Recipe("guess", guess, Hyperparameters(1, 1), {"noise": (1.0, 2.0, 3.0)})
    aimed = replace(data, validation=aiming_at(data.validation, 2.1))

    assert search(recipe, aimed, 99, 0, None).hyper.noise == 2


def test_mic_finds_what_correlation_misses():
    x = np.random.default_rng(0).uniform(-1, 1, 2000)

    assert mic(x, x**2) > 0.9
    assert mic(x, np.cos(3 * np.pi * x)) > 0.8
    assert mic(x, np.where(x > 0.5, np.nan, x)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("count", [50, 336, 1000, 5000])
def test_unrelated_or_constant_series_pass_neither_test(count):
    x, y = np.random.default_rng(count).random((2, count))

    for test in (mic, mutual_information):
        assert test(x, y) < THRESHOLD
        assert test(np.ones(count), y) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("correlation", [0.3, 0.5, 0.8])
def test_mutual_information_of_normal_series_is_the_known_one(correlation):
    x, noise = np.random.default_rng(0).normal(size=(2, 8000))
    y = correlation * x + (1 - correlation**2) ** 0.5 * noise

    assert mutual_information(x, y) == pytest.approx(-np.log(1 - correlation**2) / 2, abs=0.03)


def test_a_signal_that_passes_only_the_second_test_is_kept():
    x, noise = np.random.default_rng(0).normal(size=(2, 8000))
    y = noise * (0.45 + np.abs(x))

    found = Dependence(mic(x, y), mutual_information(x, y))

    assert found.mic < THRESHOLD < found.information
    assert found.passes and not Dependence(0.09, 0.09).passes
