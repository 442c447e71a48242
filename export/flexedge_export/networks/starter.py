"""The starter's network: each forecast hour chooses the past days that it goes by."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from flexedge.site.baseline.analogs import LIKENESS, LOAD, OUTCOME_CHANNELS, RUN_UP_COLUMNS, WARMER
from flexedge.stats.quantiles import QUANTILES
from flexedge_export.networks.inputs import HourByHour
from flexedge_export.networks.quantile import ordered

_HEADS = 6
_KEY = 16
_BLOCKS = 3
#: Each outcome's channels, then its load squared, and the sizes of its load and of its warmth.
_SQUARED, _CHANNELS = OUTCOME_CHANNELS, OUTCOME_CHANNELS + 3


class Starter(HourByHour):
    """The mean of its members' quantiles."""

    def __init__(self, members: Iterable[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(
        self, future: Tensor, last_year: Tensor, analogs: Tensor, run_ups: Tensor
    ) -> Tensor:
        rows = torch.cat([future, last_year], dim=-1)
        load, warmer = (analogs[:, :, at : at + 1] for at in (LOAD, WARMER))
        outcomes = torch.cat([analogs, load * load / 4, warmer.abs(), load.abs()], dim=2)
        unknown = -12.0 * (analogs[:, :, LIKENESS : LIKENESS + 1] == 0)
        forecasts = [member(rows, outcomes, unknown, run_ups) for member in self.members]
        return torch.stack(forecasts).mean(0)


class AnalogNetwork(nn.Module):
    def __init__(self, columns: int, width: int) -> None:
        super().__init__()
        self.entry = nn.Linear(columns, width)
        self.blocks = nn.ModuleList(_GatedBlock(width) for _ in range(_BLOCKS))
        self.attention = _AnalogAttention(width)
        self.exit = nn.Linear(width, len(QUANTILES) + _HEADS)
        self.exit.weight.data *= 0.3

    def forward(self, rows: Tensor, outcomes: Tensor, unknown: Tensor, run_ups: Tensor) -> Tensor:
        first, *others = self.blocks
        hidden, loads = self.attention(first(self.entry(rows)), outcomes, unknown, run_ups)
        for block in others:
            hidden = block(hidden)
        raw, shares = self.exit(hidden).split([len(QUANTILES), _HEADS], dim=-1)
        # The heads' loads reach the output directly, so a large change need not be rebuilt.
        direct: Tensor = (loads * (shares + 0.3)).sum(-1, keepdim=True)
        return ordered(raw) + direct


class _AnalogAttention(nn.Module):
    """Each head weighs the analogs, and reports their mean, their scatter and their run-ups."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.ask = nn.Linear(width, _HEADS * (_CHANNELS + _KEY))
        self.describe = nn.Sequential(
            nn.Linear(RUN_UP_COLUMNS, 2 * _KEY), nn.SiLU(), nn.Linear(2 * _KEY, 2 * _KEY)
        )
        self.out = nn.Linear(_HEADS * (_CHANNELS + 1 + _KEY), width)
        # From the start, heads prefer like days, some more strictly than others.
        self.ask.weight.data *= 0.3
        self.ask.bias.data.view(_HEADS, -1)[:, LIKENESS] = torch.linspace(0.5, 2, _HEADS)

    def forward(
        self, hidden: Tensor, outcomes: Tensor, unknown: Tensor, run_ups: Tensor
    ) -> tuple[Tensor, Tensor]:
        by_head = (*hidden.shape[:2], _HEADS, -1)
        keys, values = self.describe(run_ups).split(_KEY, dim=-1)
        of_outcome, of_key = self.ask(self.norm(hidden)).view(by_head).split([_CHANNELS, _KEY], -1)
        scores = of_outcome @ outcomes + (of_key.flatten(1, 2) @ keys.mT).view(by_head)
        weights = (scores + unknown).softmax(-1)
        means = weights @ outcomes.mT
        load = means[..., LOAD]
        scatter = ((4 * means[..., _SQUARED] - load * load).clamp(min=0) + 0.003).sqrt()
        found = [means, scatter[..., None], (weights.flatten(1, 2) @ values).view(by_head)]
        return hidden + self.out(torch.cat(found, dim=-1).flatten(2)), load


class _GatedBlock(nn.Module):
    """A gated residual block: the task is mostly to weight a lagged load by other features."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.gate = nn.Linear(width, width)
        self.value = nn.Linear(width, width)
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        gate = nn.functional.silu(self.gate(self.norm(hidden)))
        mixed: Tensor = hidden + self.out(gate * self.value(hidden))
        return mixed
