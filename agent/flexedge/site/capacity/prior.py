"""The prior response of a building with no verified events: from physics, or from peers."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats
from flexedge.messages.capacity import Basis, Product
from flexedge.messages.guidance import Effect
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.thermal.model import Thermal, mass_factor, steady_share
from flexedge.stats import draws

#: Peers' effects are for this step, held all day.
PEER_STEP_C = 1.1
# Standard deviations of the log of true over predicted response. The steady-state formula is often
# out by a factor of two to four, and a whole day's thermal effect is not an hour's electric one.
_PHYSICS_DOUBT = 0.8
_PEER_DOUBT = 0.5
_SHARE_DOUBT = 0.4
# The chance that the controls ignore the signal, assumed until an event has been verified.
_UNPROVEN = 0.2
_IGNORED = draws.outcome_mask(np.full(draws.COUNT, _UNPROVEN))
_STRAY_SHARE = 0.02
_MOST_SHED = 0.9


@dataclass(frozen=True)
class Prior:
    basis: Basis
    hvac_share: float
    doubt: float
    #: The steady share of HVAC load that one degree moves in peers; None to go by the drive.
    peer_share_per_c: float | None = None
    #: A factor on the response, learned from verified events in this or else the other direction.
    correction: float = 1.0

    @classmethod
    def of(cls, thermal: Thermal, peers: Effect | None) -> "Prior":
        share_doubt = _SHARE_DOUBT * (thermal.hvac_share < 1)
        if peers is None:
            return cls("physics", thermal.hvac_share, float(np.hypot(_PHYSICS_DOUBT, share_doubt)))
        effect = max(-peers.beta, 0.01)
        doubt = np.linalg.norm([_PEER_DOUBT, min(peers.se / effect, 1.0), share_doubt])
        return cls("peers", thermal.hvac_share, float(doubt), -np.expm1(-effect) / PEER_STEP_C)

    def share(self, product: Product, drive_c: Floats) -> Floats:
        """The likeliest response, as a share of the forecast signal."""
        if self.peer_share_per_c is not None:
            drive_c = np.full_like(drive_c, 1 / self.peer_share_per_c)
        moved = steady_share(drive_c, product.step_c) * mass_factor(product.duration_s)
        return np.asarray(self.correction * self.hvac_share * moved)

    def draw(self, product: Product, conditions: EventConditions) -> Floats:
        """Delivered kW, as [starts, draws]."""
        share = self.share(product, conditions.drive_c).astype(np.float32)[:, None]
        share = share * np.exp(np.float32(self.doubt) * draws.SIZE)
        share = share * ~_IGNORED + np.float32(_STRAY_SHARE * self.hvac_share) * draws.SCATTER
        if product.sheds:
            share = np.minimum(share, np.float32(_MOST_SHED * min(1.0, 2 * self.hvac_share)))
        return np.asarray(share * np.maximum(conditions.load_kw, 0))
