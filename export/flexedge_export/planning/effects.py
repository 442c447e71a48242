"""Every building's effect, and the campus's reduction with its interval (appendix E)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.files.buildings import CampusBuilding
from flexedge.messages.guidance import TestedBuilding
from flexedge.site.capacity.peers.features import feature_table, standardised
from flexedge.site.capacity.peers.stanford import CAMPUS_DEVIATIONS, STANFORD
from flexedge.site.capacity.peers.transfer import Tested, Tuning, borrow, distances, similarity
from flexedge_export.planning.tuning import LEAST_TO_TUNE, TunedTransfer, tune


@dataclass(frozen=True)
class Effects:
    """Arrays have one element for each building of the campus."""

    names: list[str]
    is_tested: Bools
    beta: Floats
    #: [buildings, peers]. A tested building has all its weight on itself.
    weights: Floats
    #: 0 for a tested building.
    transfer_se: Floats
    peers: list[TestedBuilding]
    #: Which of FEATURES the buildings are compared by.
    used: Bools
    tuning: Tuning
    #: None with too few peers.
    tuned: TunedTransfer | None
    #: The standardised features of the campus, and the peers by theirs.
    points: Floats
    tested: Tested

    def retuned(self, tuning: Tuning) -> Floats:
        """`beta`, had it been borrowed with another tuning."""
        apart = distances(self.points, self.tested.points, tuning.feature_weights)
        return self._or_else(similarity(apart, tuning.alpha) @ self.tested.beta)

    def extremes(self) -> tuple[Floats, Floats]:
        """`beta`, were all untested buildings like the least and the most responsive peer."""
        return self._or_else(self.tested.beta.max()), self._or_else(self.tested.beta.min())

    def _or_else(self, borrowed: Floats) -> Floats:
        return np.where(self.is_tested, self.beta, borrowed)

    @property
    def peer_se(self) -> Floats:
        return np.array([peer.se for peer in self.peers])

    @property
    def se(self) -> Floats:
        return np.sqrt(self.weights**2 @ self.peer_se**2 + self.transfer_se**2)


@dataclass(frozen=True)
class Reduced:
    """The campus's load on each day, were the set point raised everywhere."""

    load: Floats
    #: Standard errors: of the experiments alone, as in the paper, and with the transfer's.
    noise_se: Floats
    se: Floats


def estimate_effects(
    campus: Sequence[CampusBuilding], others: Sequence[TestedBuilding], alpha: float | None = None
) -> Effects:
    """From the campus's tested buildings and `others`; from the built-in six if they are few."""
    names = [building.name for building in campus]
    own = [peer for building in campus if (peer := building.tested())]
    own_names = {peer.name for peer in own}
    outside = [peer for peer in others if peer.name not in own_names]
    deviations = None
    if not others and len(own) < min(LEAST_TO_TUNE, len(campus)):
        outside, deviations = list(STANFORD), CAMPUS_DEVIATIONS
    peers = own + outside

    table = feature_table([b.features for b in campus] + [peer.features for peer in outside])
    is_tested = np.array([name in own_names for name in names])
    if not is_tested.all():
        # Drop features that no untested building has: tuning on them would understate the error.
        table[:, np.isnan(table[: len(campus)][~is_tested]).all(axis=0)] = np.nan
    points, outside_points = np.split(standardised(table, deviations), [len(campus)])
    tested = Tested(
        np.vstack([points[is_tested], outside_points]),
        *np.array([(peer.beta, peer.se) for peer in peers]).T,
    )
    tuned = tune(tested, alpha) if len(tested) >= LEAST_TO_TUNE else None
    tuning = tuned.tuning if tuned else Tuning() if alpha is None else Tuning(alpha)
    borrowed = borrow(points, tested, tuning)
    # The chosen tuning's own error is optimistic, so the nested cross-validation error is a floor.
    least_se = np.sqrt(np.mean((tuned.held_out - tested.beta) ** 2)) if tuned else 0.0
    transfer_se = np.where(is_tested, 0.0, np.maximum(borrowed.transfer_se, least_se))
    weights = borrowed.weights.copy()
    weights[is_tested] = np.eye(len(own), len(peers))
    beta = weights @ tested.beta
    used = np.asarray(~np.isnan(tested.points).all(axis=0))
    return Effects(
        names, is_tested, beta, weights, transfer_se, peers, used, tuning, tuned, points, tested
    )


def reduced(loads: Floats, effects: Effects) -> Reduced:
    """The delta method on loads of [days, buildings].

    A transferred effect has two errors: the building's own deviation, which averages out over a
    campus, and its peers' deviations, which are common to every building that uses those peers.
    """
    after = loads * np.exp(effects.beta)
    noise = (after @ effects.weights) ** 2 @ effects.peer_se**2
    errors = after * effects.transfer_se
    transfer = (errors**2).sum(axis=1) + ((errors @ effects.weights) ** 2).sum(axis=1)
    return Reduced(after.sum(axis=1), np.sqrt(noise), np.sqrt(noise + transfer))
