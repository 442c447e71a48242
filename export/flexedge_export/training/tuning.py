"""The default model: the starter, fine-tuned on one site as far as that helps on validation."""

import copy
from dataclasses import replace

import torch

from flexedge_export.networks.starter import Starter
from flexedge_export.networks.tuned import TunedStarter
from flexedge_export.starter.weights import load_starter
from flexedge_export.training.examples import Dataset, Examples
from flexedge_export.training.loop import Hyperparameters, errors_of, fit, predict
from flexedge_export.training.recipe import Fitted

#: How far to move from the starter's weights to the tuned ones. Never fully: validation weeks lie
#: between training weeks, so they overstate the gain on future data.
_SHARES = (0.25, 0.5)
#: A few hours of each forecast, so that a batch spans many days.
_LEADS = 8
_ROUNDS = 3


def fit_tuned(data: Dataset, hyper: Hyperparameters, label: str | None) -> Fitted:
    columns = data.training.future.shape[-1]
    untuned = TunedStarter(load_starter(), columns, len(data.signals))
    tuned = copy.deepcopy(untuned)
    together = tuned.starter
    for place, member in enumerate(together.members):
        named = label and f"{label} {place + 1}/{len(together.members)}"
        tuned.starter = Starter([member])
        fit(tuned, _some_leads(data.training), None, hyper, named)
    tuned.starter = together

    best, forecasts = untuned, predict(untuned, data.validation)
    least = start = errors_of(forecasts, data.validation)
    for share in _SHARES:
        network = _between(untuned, tuned, share)
        predicted = predict(network, data.validation)
        errors = errors_of(predicted, data.validation)
        if errors.pinball < least.pinball and errors.rmse <= start.rmse:
            best, forecasts, least = network, predicted, errors
    return Fitted(best, [(data.validation, forecasts)])


def _some_leads(examples: Examples) -> Examples:
    """Each forecast several times over, at leads that are drawn by their weight."""
    examples = examples[torch.arange(len(examples)).repeat(_ROUNDS)]
    drawn = examples.at_leads(torch.multinomial(examples.weight, _LEADS, replacement=True))
    return replace(drawn, weight=examples.weight.mean(1, keepdim=True).expand(-1, _LEADS))


def _between(start: TunedStarter, end: TunedStarter, share: float) -> TunedStarter:
    """Interpolate weights, not forecasts, so that the model is no larger or slower."""
    network = copy.deepcopy(start)
    with torch.no_grad():
        for weight, goal in zip(network.parameters(), end.parameters(), strict=True):
            weight.lerp_(goal, share)
    return network
