"""The Muon optimiser (Jordan et al., 2024): momentum, with each update made nearly orthogonal.

torch has one, but it works in bfloat16, which is fifty times slower on a processor without it.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95
#: The odd polynomial that moves singular values toward 1, and how often it is applied.
_LINEAR, _CUBIC, _QUINTIC, _ROUNDS = 3.4445, -4.775, 2.0315, 4


class Muon:
    def __init__(self, matrices: Iterable[nn.Parameter], weight_decay: float) -> None:
        self._momenta = [(matrix, torch.zeros_like(matrix)) for matrix in matrices]
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for matrix, momentum in self._momenta:
            assert matrix.grad is not None
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            update = _orthogonal(matrix.grad.lerp(momentum, _MOMENTUM))
            rows, columns = matrix.shape
            matrix.mul_(1 - rate * self._weight_decay)
            matrix.sub_(update, alpha=rate * max(1, rows / columns) ** 0.5)


def _orthogonal(update: Tensor) -> Tensor:
    if update.shape[0] > update.shape[1]:
        return _orthogonal(update.T).T
    update = update / (update.norm() + 1e-7)
    for _ in range(_ROUNDS):
        gram = update @ update.T
        update = _LINEAR * update + (_CUBIC * gram + _QUINTIC * gram @ gram) @ update
    return update
