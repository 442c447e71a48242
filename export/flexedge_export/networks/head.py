"""The output layers shared by the TCN, the Informer and the CNN-LSTM."""

from torch import Tensor, nn

from flexedge.stats.quantiles import QUANTILES
from flexedge_export.networks.quantile import ordered


class QuantileHead(nn.Module):
    """Quantiles for each hour ahead, from the encoded history and that hour's own features."""

    def __init__(self, context: int, columns: int, dropout: float, width: int = 64) -> None:
        super().__init__()
        self.context = nn.Sequential(nn.Dropout(dropout), nn.Linear(context, width))
        self.own = nn.Linear(columns, width)
        self.mix = nn.Sequential(
            nn.GELU(), nn.Linear(width, width), nn.GELU(), nn.Linear(width, len(QUANTILES))
        )

    def forward(self, context: Tensor, future: Tensor) -> Tensor:
        """`context` is [batch, 1 or HORIZON_H, context]."""
        return ordered(self.mix(self.context(context) + self.own(future)))
