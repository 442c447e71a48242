"""Training the TCN, the Informer and the CNN-LSTM from scratch, alone or as an ensemble."""

from collections.abc import Callable

import torch
from torch import nn

from flexedge_export.networks.quantile import Ensemble
from flexedge_export.training.examples import Dataset
from flexedge_export.training.loop import Hyperparameters, fit, predict
from flexedge_export.training.recipe import Fitted

#: Takes the channels of `past`, the columns of `future`, a width and a dropout rate.
Architecture = Callable[[int, int, int, float], nn.Module]
MEMBERS = 4


def _untrained(architecture: Architecture, data: Dataset, hyper: Hyperparameters) -> nn.Module:
    channels, columns = data.training.past.shape[-1], data.training.future.shape[-1]
    return architecture(channels, columns, hyper.width, hyper.dropout)


def fit_alone(
    architecture: Architecture, data: Dataset, hyper: Hyperparameters, label: str | None
) -> Fitted:
    """One network, with residuals from the validation hours (split CQR)."""
    network = _untrained(architecture, data, hyper)
    fit(network, data.training, data.validation, hyper, label)
    return Fitted(network, [(data.validation, predict(network, data.validation))])


def fit_on_slices(
    architecture: Architecture, data: Dataset, hyper: Hyperparameters, label: str | None
) -> Fitted:
    """One member per time slice; each slice's residuals come from the other members (EnCQR)."""
    hours = data.training.local_hours
    targets = torch.unique(hours[data.training.weight > 0])
    edges = targets[torch.arange(1, MEMBERS) * len(targets) // MEMBERS]
    slice_of = torch.bucketize(hours, edges, right=True)
    slices = [data.training.only(slice_of == place) for place in range(MEMBERS)]
    members = [_untrained(architecture, data, hyper) for _ in slices]
    for place, (member, own) in enumerate(zip(members, slices, strict=True)):
        fit(member, own, data.validation, hyper, label and f"{label} {place + 1}/{MEMBERS}")
    unseen = [
        (own, predict(Ensemble(members[:place] + members[place + 1 :]), own))
        for place, own in enumerate(slices)
    ]
    return Fitted(Ensemble(members), unseen)
