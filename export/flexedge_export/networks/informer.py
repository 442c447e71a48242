"""The Informer, as Jiang, Hui, Hu, Wang and Song use it: ProbSparse attention and distilling."""

import math

import torch
from torch import Tensor, nn

from flexedge.site.baseline.days import HORIZON_H
from flexedge_export.networks.head import QuantileHead

WINDOW_H = 96
#: The last known hours, which start the decoder.
_START_H = 12
_HEADS = 4
#: Of L queries, this factor times ln L get full attention, chosen on as many sampled keys.
_SAMPLING_FACTOR = 5


def prob_sparse_attention(
    queries: Tensor, keys: Tensor, values: Tensor, sampled: Tensor, causal: bool
) -> Tensor:
    """Attention for the queries farthest from uniform; the others get the mean of the values.

    Tensors are [batch, heads, length, size]. Queries are judged on the `sampled` keys alone, and
    as many attend as keys were sampled, so the work grows as L ln L.
    """
    length, size = queries.shape[-2:]
    queries = queries / math.sqrt(size)
    places = torch.arange(length)
    glimpse = (queries @ keys[:, :, sampled].transpose(2, 3)).detach()
    sparsity = glimpse.logsumexp(-1) - glimpse.mean(-1)
    active = sparsity.topk(len(sampled)).indices.unsqueeze(-1)
    rows = active.expand(-1, -1, -1, size)
    scores = queries.gather(2, rows) @ keys.transpose(2, 3)
    if causal:
        scores = scores.masked_fill(places > active, -1e9)
        lazy = values.cumsum(2) / (places[:, None] + 1)
    else:
        lazy = values.mean(2, keepdim=True).expand_as(values)
    return lazy.scatter(2, rows, scores.softmax(-1) @ values)


class _Attention(nn.Module):
    """Full attention from one sequence to another, with its residual path and norm."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.query, self.key, self.value, self.out = (nn.Linear(width, width) for _ in range(4))
        self.dropout = nn.Dropout(dropout)
        self.norm = nn.LayerNorm(width)

    def attend(self, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        return nn.functional.scaled_dot_product_attention(queries, keys, values)

    def forward(self, asking: Tensor, asked: Tensor | None = None) -> Tensor:
        asked = asking if asked is None else asked
        parts = (self.query(asking), self.key(asked), self.value(asked))
        mixed = self.attend(*(part.unflatten(2, (_HEADS, -1)).transpose(1, 2) for part in parts))
        mixed = self.out(mixed.transpose(1, 2).flatten(2))
        result: Tensor = self.norm(asking + self.dropout(mixed))
        return result


class _SparseAttention(_Attention):
    served_sample: Tensor

    def __init__(self, width: int, dropout: float, length: int, causal: bool = False) -> None:
        super().__init__(width, dropout)
        self._causal = causal
        count = min(length, math.ceil(_SAMPLING_FACTOR * math.log(length)))
        # Training resamples the keys. Inference uses one fixed sample, so it is deterministic.
        self.register_buffer("served_sample", torch.randperm(length)[:count])

    def attend(self, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        sampled = self.served_sample
        if self.training:
            sampled = torch.randperm(keys.shape[2])[: len(sampled)]
        return prob_sparse_attention(queries, keys, values, sampled, self._causal)


class _FeedForward(nn.Module):
    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width), nn.Dropout(dropout)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, sequence: Tensor) -> Tensor:
        result: Tensor = self.norm(sequence + self.layers(sequence))
        return result


class _Distilling(nn.Module):
    """Halves a sequence's length by convolution and max pooling."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(width, width, 3, padding=1), nn.ELU(), nn.MaxPool1d(3, stride=2, padding=1)
        )

    def forward(self, sequence: Tensor) -> Tensor:
        halved: Tensor = self.layers(sequence.transpose(1, 2))
        return halved.transpose(1, 2)


class Informer(nn.Module):
    positions: Tensor

    def __init__(self, channels: int, columns: int, width: int, dropout: float) -> None:
        super().__init__()
        self.embed_past = nn.Linear(channels, width)
        self.embed_future = nn.Linear(columns, width)
        rates = 1e4 ** -torch.linspace(0, 1, width // 2)
        angles = torch.arange(WINDOW_H + HORIZON_H)[:, None] * rates
        self.register_buffer("positions", torch.cat([angles.sin(), angles.cos()], dim=1))
        self.encoder = nn.Sequential(
            _SparseAttention(width, dropout, WINDOW_H),
            _FeedForward(width, dropout),
            _Distilling(width),
            _SparseAttention(width, dropout, WINDOW_H // 2),
            _FeedForward(width, dropout),
        )
        self.look_back = _SparseAttention(width, dropout, _START_H + HORIZON_H, causal=True)
        self.look_across = _Attention(width, dropout)
        self.digest = _FeedForward(width, dropout)
        self.head = QuantileHead(width, columns, dropout)

    def forward(self, past: Tensor, future: Tensor) -> Tensor:
        embedded = [self.embed_past(past[:, -WINDOW_H:]), self.embed_future(future)]
        sequence = torch.cat(embedded, dim=1) + self.positions
        encoded = self.encoder(sequence[:, :WINDOW_H])
        decoded = self.look_back(sequence[:, WINDOW_H - _START_H :])[:, _START_H:]
        quantiles: Tensor = self.head(self.digest(self.look_across(decoded, encoded)), future)
        return quantiles
