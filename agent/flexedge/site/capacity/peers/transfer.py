"""The similarity-weighted mean of peers' effects (Triolo et al., eq. 2 to 6), and its error."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats, filled, ratio
from flexedge.site.capacity.peers.stanford import STANFORD

#: Table 4, in the order of FEATURES.
FEATURE_WEIGHTS = (1.0, 0.5, 0.5, 0.5, 0.5, 2.0, 1.0, 1.5, 1.0)
# A few buildings can agree by luck, so their leave-one-out errors are pooled with this many
# pseudo-errors the size of a guess that uses no features.
_BLIND_GUESSES = 2
_USUAL_VARIANCE = float(np.var([building.beta for building in STANFORD], ddof=1))


@dataclass(frozen=True)
class Tuning:
    alpha: float = 3.0
    feature_weights: tuple[float, ...] = FEATURE_WEIGHTS


@dataclass(frozen=True)
class Tested:
    #: Standardised features, as [buildings, FEATURES].
    points: Floats
    beta: Floats
    se: Floats

    def __len__(self) -> int:
        return len(self.beta)

    def only(self, keep: Bools) -> "Tested":
        return Tested(self.points[keep], self.beta[keep], self.se[keep])


@dataclass(frozen=True)
class Borrowed:
    """One value for each building that borrows."""

    #: [buildings, tested]; each row adds up to 1.
    weights: Floats
    beta: Floats
    #: The error propagated from the tested buildings' standard errors; all that the paper counts.
    noise_se: Floats
    #: The error from differences between this building and the tested ones.
    transfer_se: Floats


def distances(points: Floats, peers: Floats, feature_weights: tuple[float, ...]) -> Floats:
    """[points, peers], over the features that each point has.

    Where the peer lacks one, it counts as far off as a building picked at random would be.
    """
    squares = np.zeros((len(points), len(peers)))
    for weight, own, theirs in zip(feature_weights, points.T, peers.T, strict=True):
        gaps = filled(np.subtract.outer(own, theirs) ** 2, own[:, None] ** 2 + 1)
        squares += weight**2 * filled(gaps)
    return np.sqrt(squares)


def similarity(distance: Floats, alpha: float) -> Floats:
    """Eq. 3 and 4. Identical peers share all the weight, and one at infinity gets none."""
    nearest = distance.min(axis=1, keepdims=True)
    closeness = filled(ratio(nearest, distance), 1.0)
    weights = np.where(np.isinf(distance), 0.0, closeness**alpha)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def distances_to_others(points: Floats, feature_weights: tuple[float, ...]) -> Floats:
    distance = distances(points, points, feature_weights)
    np.fill_diagonal(distance, np.inf)
    return distance


def borrow(points: Floats, tested: Tested, tuning: Tuning) -> Borrowed:
    distance = distances(points, tested.points, tuning.feature_weights)
    weights = similarity(distance, tuning.alpha)
    variance = np.empty(len(points))
    # A building with few features gets the leave-one-out error of those features alone.
    patterns, kinds = np.unique(np.isnan(points), axis=0, return_inverse=True)
    for kind, missing in enumerate(patterns):
        alike = kinds.ravel() == kind
        blinded = Tested(np.where(missing, np.nan, tested.points), tested.beta, tested.se)
        variance[alike] = _transfer_variance(distance[alike].min(axis=1), blinded, tuning)
    noise_se = np.sqrt(weights**2 @ tested.se**2)
    return Borrowed(weights, weights @ tested.beta, noise_se, np.sqrt(variance))


def _transfer_variance(nearest: Floats, tested: Tested, tuning: Tuning) -> Floats:
    count = len(tested)
    blind = max(float(tested.beta.var()), _USUAL_VARIANCE) * (1 + 1 / count)
    if count < 2:
        return np.full(len(nearest), blind)
    distance = distances_to_others(tested.points, tuning.feature_weights)
    errors = similarity(distance, tuning.alpha) @ tested.beta - tested.beta
    measured = (errors @ errors + _BLIND_GUESSES * blind) / (count + _BLIND_GUESSES)
    # Trust the leave-one-out errors less for a building further from its peers than they were.
    reach = np.median(distance.min(axis=1))
    trust = np.minimum(filled(ratio(reach, nearest), 1.0), 1.0) ** 2
    return np.asarray(trust * measured + (1 - trust) * max(blind, measured))
