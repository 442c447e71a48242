"""Borrowing a set-point effect from similar buildings that were tested (Triolo et al.)."""

import math
from collections.abc import Sequence

import numpy as np

from flexedge.config.profile import BuildingSettings
from flexedge.messages.guidance import Effect, TestedBuilding
from flexedge.site.capacity.peers.features import feature_table, standardised
from flexedge.site.capacity.peers.stanford import CAMPUS_DEVIATIONS, STANFORD
from flexedge.site.capacity.peers.transfer import Tested, Tuning, borrow

_LARGEST = 3.0


def borrowed_effect(building: BuildingSettings, fleet: Sequence[TestedBuilding]) -> Effect | None:
    """The effect to assume, with the transfer's own error in its `se`; None with no features."""
    own = building.features
    peers = [peer for peer in (*building.tested, *fleet) if own.keys() & peer.features.keys()]
    # The built-in effects are whole-day and thermal, so they are dropped once a fleet has as many.
    built_in = not building.tested and len(peers) < len(STANFORD)
    if built_in:
        peers += STANFORD
    if not own or not peers:
        return None
    table = feature_table([own, *(peer.features for peer in peers)])
    points = standardised(table, CAMPUS_DEVIATIONS if built_in else None)
    tested = Tested(points[1:], *np.array([(peer.beta, peer.se) for peer in peers]).T)
    borrowed = borrow(points[:1], tested, Tuning(building.peers_alpha))
    se = math.hypot(borrowed.noise_se[0], borrowed.transfer_se[0])
    beta = np.clip(borrowed.beta[0], -_LARGEST, _LARGEST)
    return Effect(beta=float(beta), se=min(se, _LARGEST))
