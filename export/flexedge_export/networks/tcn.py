"""The quantile temporal convolutional network of Jiang, Hui and Song."""

from torch import Tensor, nn

from flexedge_export.networks.head import QuantileHead

#: The paper's sequence length. Earlier days reach the head as the lags in `future`.
WINDOW_H = 24
_KERNELS = (2, 3, 4)


class Tcn(nn.Module):
    def __init__(self, channels: int, columns: int, width: int, dropout: float) -> None:
        super().__init__()
        sizes = (channels, width, 2 * width, width)
        self.blocks = nn.Sequential(
            *(
                _CausalBlock(sizes[layer], sizes[layer + 1], kernel, 2**layer, dropout)
                for layer, kernel in enumerate(_KERNELS)
            )
        )
        self.head = QuantileHead(width, columns, dropout)

    def forward(self, past: Tensor, future: Tensor) -> Tensor:
        sequence = self.blocks(past[:, -WINDOW_H:].transpose(1, 2)).transpose(1, 2)
        quantiles: Tensor = self.head(sequence[:, -1:], future)
        return quantiles


class _CausalBlock(nn.Module):
    """Two dilated causal convolutions with a residual connection."""

    def __init__(self, given: int, made: int, kernel: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for channels in (given, made):
            self.layers.append(nn.ZeroPad1d(((kernel - 1) * dilation, 0)))
            self.layers.append(nn.Conv1d(channels, made, kernel, dilation=dilation))
            self.layers.append(nn.ReLU())
            self.layers.append(nn.Dropout1d(dropout))
        self.around = nn.Conv1d(given, made, 1)

    def forward(self, sequence: Tensor) -> Tensor:
        return nn.functional.relu(self.layers(sequence) + self.around(sequence))
