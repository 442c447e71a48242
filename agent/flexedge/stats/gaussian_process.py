"""Gaussian-process regression on a weighted sum of kernels, with the weights fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats

_ROUNDS = 10
_JITTER = 1e-5


@dataclass(frozen=True)
class GaussianProcess:
    """A covariance over all points, and the values at the observed (`seen`) ones."""

    covariance: Floats
    seen: Bools
    values: Floats
    precision: Floats

    @classmethod
    def fit(cls, kernels: Sequence[Floats], fixed: Floats, values: Floats) -> "GaussianProcess":
        """Weigh `kernels` by maximum likelihood, and add `fixed` as it is.

        `values` have about unit variance, and are NaN where unseen.
        """
        seen = ~np.isnan(values)
        known = values[seen]
        parts = np.array([kernel[seen][:, seen].ravel() for kernel in kernels], dtype=np.float32)
        base = fixed[seen][:, seen].astype(float)
        weights = np.full(len(kernels), 0.03)
        for round_ in range(_ROUNDS + 1):
            covariance = (weights.astype(np.float32) @ parts).reshape(len(known), -1) + base
            covariance[np.diag_indices(len(known))] += _JITTER * (1 + weights.sum())
            precision = np.linalg.inv(covariance)
            if round_ == _ROUNDS:
                break
            # MacKay's fixed-point update: scale each weight by explained over expected variance.
            pull = precision @ known
            explained = parts @ np.outer(pull, pull).ravel().astype(np.float32)
            expected = parts @ precision.ravel().astype(np.float32)
            growth = np.maximum(explained, 0) / np.maximum(expected, 1e-9)
            weights = np.clip(weights * np.clip(growth, 0.2, 5), 1e-6, 30)
        whole = fixed + sum(
            weight * kernel for weight, kernel in zip(weights, kernels, strict=True)
        )
        return cls(np.asarray(whole, dtype=float), seen, known, precision)

    def predict(self, wanted: Bools) -> tuple[Floats, Floats]:
        """The mean and covariance at points that were not seen."""
        cross = self.covariance[wanted][:, self.seen]
        gain = cross @ self.precision
        return gain @ self.values, self.covariance[wanted][:, wanted] - gain @ cross.T

    def hold_out(self, hidden: Bools) -> tuple[Floats, Floats]:
        """The prediction error and its covariance at observed points, had they been left out."""
        rows = hidden[self.seen]
        covariance = np.linalg.inv(self.precision[rows][:, rows])
        return covariance @ (self.precision[rows] @ self.values), covariance
