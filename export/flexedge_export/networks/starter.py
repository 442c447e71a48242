"""The starter's network: each forecast hour is one row through a residual perceptron."""

from torch import Tensor, nn

from flexedge.stats.quantiles import QUANTILES
from flexedge_export.networks.quantile import ordered


class Dense(nn.Module):
    def __init__(self, columns: int, width: int = 192, blocks: int = 2) -> None:
        super().__init__()
        self.entry = nn.Linear(columns, width)
        self.blocks = nn.ModuleList(_GatedBlock(width) for _ in range(blocks))
        self.exit = nn.Linear(width, len(QUANTILES))

    def rows(self, future: Tensor) -> Tensor:
        hidden = self.entry(future)
        for block in self.blocks:
            hidden = block(hidden)
        return ordered(self.exit(hidden).float())

    def forward(self, past: Tensor, future: Tensor) -> Tensor:
        return self.rows(future)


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
