"""Gradient descent on the pinball loss, with early stopping."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from tqdm import tqdm

from flexedge.stats.quantiles import MEDIAN, QUANTILES
from flexedge_export.networks.inputs import run_network
from flexedge_export.training.examples import Examples

_PATIENCE = 3
#: The Huber loss's delta: an error above this many `Features.scale_kw` counts linearly.
_OUTLIER = 4.0
_QUANTILES = torch.tensor(QUANTILES, dtype=torch.float32)


@dataclass(frozen=True)
class Hyperparameters:
    learning_rate: float
    #: The most passes over the training examples.
    epochs: int
    batch: int = 32
    weight_decay: float = 0.1
    #: Standard deviation of the noise added to `future`, so that single days are not memorised.
    noise: float = 0.15
    #: The weight of the median's squared error beside the pinball loss; it pulls toward the mean.
    squared: float = 0.0
    width: int = 64
    dropout: float = 0.0


class Errors(NamedTuple):
    """In units of `Features.scale_kw`, the recent error of the site's reference profile."""

    pinball: float
    rmse: float


def _pinball(predicted: Tensor, examples: Examples) -> Tensor:
    error = examples.target.unsqueeze(-1) - predicted
    losses = torch.maximum(_QUANTILES * error, (_QUANTILES - 1) * error).mean(-1)
    return (losses * examples.weight).sum() / examples.weight.sum()


def errors_of(predicted: Tensor, examples: Examples) -> Errors:
    misses = (predicted[..., MEDIAN] - examples.target) * examples.weight
    rmse = misses.norm() / examples.weight.norm()
    return Errors(float(_pinball(predicted, examples)), float(rmse))


@torch.no_grad()
def predict(network: nn.Module, examples: Examples) -> Tensor:
    network.eval()
    parts = (examples[first : first + 64] for first in range(0, len(examples), 64))
    return torch.cat([run_network(network, vars(part)) for part in parts])


def fit(
    network: nn.Module,
    training: Examples,
    validation: Examples | None,
    hyper: Hyperparameters,
    label: str | None,
) -> int:
    """Train in place, and return the epochs run. A `label` names a progress bar.

    With `validation`, it stops once the loss there no longer falls, and keeps the best epoch.
    """
    batches = math.ceil(len(training) / hyper.batch)
    total = hyper.epochs * batches
    optimiser = torch.optim.AdamW(
        network.parameters(), hyper.learning_rate, weight_decay=hyper.weight_decay, fused=True
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (0.05 * total + 1), 1 - step / total)
    )
    least, best_epoch, best = math.inf, 0, network.state_dict()
    with tqdm(desc=label, total=total, unit="batch", disable=not label, mininterval=1) as bar:
        for epoch in range(1, hyper.epochs + 1):
            network.train()
            for chosen in torch.split(torch.randperm(len(training)), hyper.batch):
                _descend(network, training[chosen], optimiser, hyper)
                schedule.step()
                bar.update()
            if validation is None:
                continue
            loss = errors_of(predict(network, validation), validation).pinball
            if loss < least:
                least, best_epoch, best = loss, epoch, copy.deepcopy(network.state_dict())
            bar.set_postfix_str(f"best loss {least:.4f} in epoch {best_epoch}", refresh=False)
            if epoch - best_epoch >= _PATIENCE:
                bar.total = bar.n
                break
    network.load_state_dict(best)
    return epoch


def _descend(
    network: nn.Module, batch: Examples, optimiser: torch.optim.Optimizer, hyper: Hyperparameters
) -> None:
    blurred = batch.future + hyper.noise * torch.randn_like(batch.future)
    predicted = run_network(network, vars(batch) | {"future": blurred})
    misses = nn.functional.huber_loss(predicted[..., MEDIAN], batch.target, "none", _OUTLIER)
    loss = _pinball(predicted, batch) + hyper.squared * (misses * batch.weight).mean()
    optimiser.zero_grad()
    torch.autograd.backward(loss)
    nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimiser.step()
