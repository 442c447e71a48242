"""The CNN-LSTM of Li et al., with quantiles in place of its single value."""

from torch import Tensor, nn

from flexedge_export.networks.head import QuantileHead

_KERNEL = 5
_POOL_H = 4


class CnnLstm(nn.Module):
    """Reads all 336 hours of `past`."""

    def __init__(self, channels: int, columns: int, width: int, dropout: float) -> None:
        super().__init__()
        filters = max(1, width // 4)
        self.patterns = nn.Sequential(
            nn.Conv1d(channels, filters, _KERNEL, padding=_KERNEL // 2),
            nn.MaxPool1d(_POOL_H),
            nn.ReLU(),
        )
        self.memory = nn.LSTM(filters, width, batch_first=True)
        self.head = QuantileHead(width, columns, dropout)

    def forward(self, past: Tensor, future: Tensor) -> Tensor:
        sequence, _ = self.memory(self.patterns(past.transpose(1, 2)).transpose(1, 2))
        quantiles: Tensor = self.head(sequence[:, -1:], future)
        return quantiles
