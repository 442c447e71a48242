"""Choosing α and the feature weights by leaving one tested building out (section 4.1)."""

import math
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats
from flexedge.site.capacity.peers.transfer import (
    Tested,
    Tuning,
    distances,
    distances_to_others,
    similarity,
)

ALPHAS = (0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 14.0, math.inf)
#: Table B.6, whose first row is the paper's choice, and then equal weights.
WEIGHTINGS = (
    *(
        (area, *[use] * 4, intensity, year, peak, surface)
        for use in (0.5, 0.25)
        for area, intensity, year, peak, surface in (
            (1.0, 2.0, 1.0, 1.5, 1.0),
            (1.0, 1.0, 1.0, 1.0, 1.0),
            (1.0, 1.5, 1.5, 1.5, 1.5),
            (1.0, 1.5, 1.5, 2.0, 1.0),
            (1.5, 1.0, 1.0, 2.0, 1.5),
        )
    ),
    (1.0,) * 9,
)
#: With fewer, holding out one building to tune and one to test leaves just one peer to weight.
LEAST_TO_TUNE = 4
_MOST_FOLDS = 10


@dataclass(frozen=True)
class TunedTransfer:
    tuning: Tuning
    #: Leave-one-out RMSE, as [WEIGHTINGS, ALPHAS].
    rmse: Floats
    #: Each tested building's effect, from a transfer that was tuned and fitted without it.
    held_out: Floats


def tune(tested: Tested, alpha: float | None = None) -> TunedTransfer:
    """Needs LEAST_TO_TUNE buildings or more. With `alpha`, only the feature weights are tuned."""
    held_out = np.empty(len(tested))
    folds = np.arange(len(tested)) % _MOST_FOLDS
    for fold in np.unique(folds):
        rest = tested.only(folds != fold)
        tuning = _choose(rest, alpha)
        distance = distances(tested.points[folds == fold], rest.points, tuning.feature_weights)
        held_out[folds == fold] = similarity(distance, tuning.alpha) @ rest.beta
    rmse = np.sqrt(_squared_errors(tested, ALPHAS).mean(axis=-1))
    return TunedTransfer(_choose(tested, alpha), rmse, held_out)


def _choose(tested: Tested, alpha: float | None) -> Tuning:
    """Keep the paper's values unless the best candidate beats them by a standard error.

    With about a hundred candidates and few buildings, the lowest error is mostly chance.
    """
    usual = Tuning() if alpha is None else Tuning(alpha)
    alphas = ALPHAS if alpha is None else (alpha,)
    squares = _squared_errors(tested, alphas)
    row, column = np.unravel_index(squares.mean(axis=-1).argmin(), squares.shape[:2])
    gain = squares[0, alphas.index(usual.alpha)] - squares[row, column]
    if gain.mean() > gain.std(ddof=1) / math.sqrt(len(gain)):
        return Tuning(alphas[column], WEIGHTINGS[row])
    return usual


def _squared_errors(tested: Tested, alphas: tuple[float, ...]) -> Floats:
    by_weighting = (distances_to_others(tested.points, weights) for weights in WEIGHTINGS)
    guesses = [[similarity(d, alpha) @ tested.beta for alpha in alphas] for d in by_weighting]
    return np.asarray((np.array(guesses) - tested.beta) ** 2)
