"""Shared by the quantile networks: non-crossing outputs, the pinball loss, and ensembles."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from flexedge.stats.quantiles import MEDIAN, QUANTILES


def ordered(raw: Tensor) -> Tensor:
    """Quantiles that cannot cross: a median, and positive gaps outward from it."""
    gaps = nn.functional.softplus(raw - 1.0)
    median = raw[..., MEDIAN : MEDIAN + 1]
    below = gaps[..., :MEDIAN].cumsum(-1).flip(-1)
    above = gaps[..., MEDIAN + 1 :].cumsum(-1)
    return torch.cat([median - below, median, median + above], dim=-1)


def pinball_loss(predicted: Tensor, target: Tensor) -> Tensor:
    """The mean pinball loss over the targets that are known."""
    known = ~target.isnan()
    error = (target.nan_to_num().unsqueeze(-1) - predicted)[known]
    quantiles = torch.as_tensor(QUANTILES, dtype=error.dtype)
    return torch.maximum(quantiles * error, (quantiles - 1) * error).mean()


class Ensemble(nn.Module):
    """The mean of its members' quantiles."""

    def __init__(self, members: Iterable[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, past: Tensor, future: Tensor) -> Tensor:
        return torch.stack([member(past, future) for member in self.members]).mean(0)
