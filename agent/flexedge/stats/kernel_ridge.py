"""Kernel ridge regression with a squared exponential kernel, on a subset of centres."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints

# All rows enter the fit, but only this many serve as centres (the Nyström method): a fit takes
# milliseconds, and what is stored stays small.
_CENTRES = 160
_RIDGES = (0.01, 0.3)
_FOLDS = 4
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class KernelRidge:
    """A fitted regression. Each row's features must already be divided by their length scales."""

    centres: Floats
    weights: Floats
    level: float

    def __call__(self, rows: Floats) -> Floats:
        return self.level + _kernel(rows, self.centres) @ self.weights


def fit_kernel_ridge(rows: Floats, targets: Floats, groups: Ints) -> tuple[KernelRidge, Floats]:
    """The fit, and each row's residual under cross-validation that holds out whole groups."""
    # Golden-ratio steps spread the centres evenly without aliasing with the daily cycle.
    centres = rows[np.unique((np.arange(_CENTRES) * _GOLDEN % 1 * len(rows)).astype(int))]
    level = float(targets.mean())
    basis = _kernel(rows, centres)
    penalty = _kernel(centres, centres) + 1e-4 * np.eye(len(centres))
    fold_of = np.unique(groups, return_inverse=True)[1] % _FOLDS
    folds = [fold_of == fold for fold in np.unique(fold_of)]
    grams = [basis[fold].T @ basis[fold] for fold in folds]
    moments = [basis[fold].T @ (targets[fold] - level) for fold in folds]
    gram, moment = np.sum(grams, axis=0), np.sum(moments, axis=0)

    def held_out_errors(ridge: float) -> Floats:
        errors = targets - level
        for fold, own_gram, own_moment in zip(folds, grams, moments, strict=True):
            weights = np.linalg.solve(gram - own_gram + ridge * penalty, moment - own_moment)
            errors[fold] -= basis[fold] @ weights
        return errors

    errors = {ridge: held_out_errors(ridge) for ridge in _RIDGES}
    best = min(errors, key=lambda ridge: float(np.abs(errors[ridge]).mean()))
    weights = np.linalg.solve(gram + best * penalty, moment)
    return KernelRidge(centres, weights, level), errors[best]


def _kernel(rows: Floats, centres: Floats) -> Floats:
    halves = 0.5 * (rows**2).sum(axis=1)[:, None] + 0.5 * (centres**2).sum(axis=1)
    return np.asarray(np.exp(rows @ centres.T - halves))
