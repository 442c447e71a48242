"""The default model: the starter, fine-tuned on one site as far as that helps on validation."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from flexedge.arrays import filled, known_mean, ratio
from flexedge.stats.quantiles import MEDIAN
from flexedge_export.networks.tuned import YEAR_H, SeasonalFeatures, TunedStarter
from flexedge_export.starter.weights import load_starter
from flexedge_export.training.examples import Dataset, Examples
from flexedge_export.training.loop import Hyperparameters, errors_of, fit, predict
from flexedge_export.training.recipe import Fitted

#: How far to move from the starter's weights to the tuned ones. Never fully: validation weeks lie
#: between training weeks, so they overstate the gain on future data.
_SHARES = (0.25, 0.5, 0.75)
_ROWS_PER_EPOCH = 65_536
#: At these leads an error reflects the target day, rather than the hours just before the forecast.
_DAY_AHEAD = slice(12, 36)


def fit_tuned(data: Dataset, hyper: Hyperparameters, label: str | None) -> Fitted:
    starter = load_starter()
    almanac = _almanac(starter.members[0], data)
    untuned = TunedStarter(starter, len(data.signals), almanac)
    tuned = copy.deepcopy(untuned)
    with torch.no_grad():
        rows = tuned.rows(data.training.past, data.training.future, data.training.local_hours)
    members = tuned.ensemble.members
    for place, member in enumerate(members):
        named = label and f"{label} {place + 1}/{len(members)}"
        fit(member, _some_rows(replace(data.training, future=rows)), None, hyper, named)

    best, forecasts = untuned, predict(untuned, data.validation)
    least = start = errors_of(forecasts, data.validation)
    for share in _SHARES:
        network = _between(untuned, tuned, share)
        predicted = predict(network, data.validation)
        errors = errors_of(predicted, data.validation)
        if errors.pinball < least.pinball and errors.rmse <= start.rmse:
            best, forecasts, least = network, predicted, errors
    return Fitted(best, [(data.validation, forecasts)])


def _some_rows(examples: Examples) -> Examples:
    """Single hours as examples, drawn by weight, so that a batch spans many days."""
    count = min(_ROWS_PER_EPOCH, int(examples.weight.count_nonzero()))
    drawn = torch.multinomial(examples.weight.flatten(), count, replacement=True)
    future, hours, target = (
        part.flatten(0, 1)[drawn, None]
        for part in (examples.future, examples.local_hours, examples.target)
    )
    return Examples(torch.empty(count, 0), future, hours, target, torch.ones_like(target))


def _between(start: TunedStarter, end: TunedStarter, share: float) -> TunedStarter:
    """Interpolate weights, not forecasts, so that the model is no larger or slower."""
    network = copy.deepcopy(start)
    with torch.no_grad():
        for weight, goal in zip(network.parameters(), end.parameters(), strict=True):
            weight.lerp_(goal, share)
    return network


def _almanac(member: nn.Module, data: Dataset) -> SeasonalFeatures | None:
    """A member's day-ahead errors by hour and by day as features; needs over a year of load."""
    parts = [part.at_leads(_DAY_AHEAD) for part in (data.training, data.validation)]
    used = torch.cat([part.weight > 0 for part in parts])
    hours = torch.cat([part.local_hours for part in parts])[used].numpy()
    first = int(hours.min()) // 24 * 24
    places = hours - first
    span_h = int(places.max()) // 24 * 24 + 24
    if len(np.unique(places)) < 0.75 * YEAR_H or span_h < YEAR_H + 28 * 24:
        return None
    errors = torch.cat([part.target - predict(member, part)[..., MEDIAN] for part in parts])
    sums = np.bincount(places, errors[used].clamp(-8, 8).numpy(), span_h)
    by_hour = ratio(sums, np.bincount(places, minlength=span_h))
    by_day = known_mean(by_hour.reshape(-1, 24), axis=1).repeat(24)
    return SeasonalFeatures(
        first, torch.from_numpy(filled(np.column_stack([by_hour, by_day]))).float()
    )
