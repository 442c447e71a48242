"""What is expected of a building before its events: from physics, from peers and from its fleet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats
from flexedge.messages.capacity import Basis, Product
from flexedge.messages.guidance import Effect, Response
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.curve import REFERENCE, Parameters
from flexedge.site.capacity.simulated import DEVIATIONS, KEYS, MEANS
from flexedge.site.thermal.model import Thermal, steady_share
from flexedge.stats import draws

#: Peers' effects are for this step, held all day.
PEER_STEP_C = 1.1
#: In simulated buildings, the response grows with about this power of what their physics says.
_PHYSICS_POWER = 0.4
_USUAL_SHARE = 0.3
#: Before a site has the history to fit its physics by, its level is so many times as doubtful.
_UNFITTED = 2.0
# Standard deviations of the log of true over predicted response, for peers: a whole day's thermal
# effect is not an hour's electric one, and the HVAC's share of a whole meter is a guess.
_PEER_DOUBT = 0.5
_SHARE_DOUBT = 0.4
# The chance that the controls ignore the signal, assumed until an event has been verified.
_UNPROVEN = 0.2
_IGNORED = draws.outcome_mask(np.full(draws.COUNT, _UNPROVEN))
_STRAY_SHARE = 0.02
_MOST_SHED = 0.9
#: The simulated buildings count as so many members of a fleet.
_ASSUMED_MEMBERS = 5
#: A fleet may move a prior by so many of its standard deviations, and narrow it to this share.
_FURTHEST, _NARROWEST = 2.0, 0.5
_LEVEL = Parameters._fields.index("log_share")


@dataclass(frozen=True)
class Prior:
    thermal: Thermal
    peers: Effect | None = None
    #: What the events of the fleet's members have shown.
    fleet: Sequence[Response] = ()

    @property
    def basis(self) -> Basis:
        return "peers" if self.peers else "physics"

    def beliefs(self, key: str) -> Floats:
        """[Parameters, 2]: the mean and standard deviation of each, for one `Regime.key`."""
        table = simulated_beliefs(key)
        if self.peers:
            own_doubt = min(self.peers.se / max(-self.peers.beta, 0.01), 1.0)
            share_doubt = _SHARE_DOUBT * (self.thermal.hvac_share < 1)
            table[_LEVEL] = 0, np.linalg.norm([_PEER_DOUBT, own_doubt, share_doubt])
        elif not self.thermal.fitted:
            table[_LEVEL, 1] *= _UNFITTED
        for shown in (one for one in self.fleet if one.key == key):
            weight = shown.count / (shown.count + _ASSUMED_MEMBERS)
            given = zip(Parameters._fields, table, strict=True)
            means, deviations = table.T
            theirs, spreads = np.transpose([shown.parameters.get(name, own) for name, own in given])
            apart = (theirs - means).clip(-_FURTHEST * deviations, _FURTHEST * deviations)
            spreads = spreads.clip(_NARROWEST * deviations, _FURTHEST * deviations)
            variances = (1 - weight) * (deviations**2 + weight * apart**2) + weight * spreads**2
            return np.column_stack([means + weight * apart, np.sqrt(variances)])
        return table

    def share(self, product: Product, drive_c: Floats) -> Floats:
        """The response by physics or peers, as a share of the forecast signal."""
        thermal, level = self.thermal, 1.0
        if self.peers:
            drive_c = np.full_like(drive_c, PEER_STEP_C / -np.expm1(min(self.peers.beta, -0.01)))
        else:
            usual = self._physical(REFERENCE, np.array(thermal.usual_drive_c))
            level = float(usual / _USUAL_SHARE) ** (_PHYSICS_POWER - 1)
        return np.asarray(level * thermal.hvac_share * self._physical(product, drive_c))

    def draw(
        self, key: str, product: Product, conditions: EventConditions, correction: float | None
    ) -> Floats:
        """Delivered kW, as [starts, draws]. Verified events give a `correction` to `share`."""
        level, doubt = self.beliefs(key)[_LEVEL].astype(np.float32)
        factor = np.exp(level) if correction is None else correction
        share = (factor * self.share(product, conditions.drive_c)).astype(np.float32)[:, None]
        stray = np.float32(_STRAY_SHARE * self.thermal.hvac_share) * draws.SCATTER
        share = share * np.exp(doubt * draws.SIZE) * ~_IGNORED + stray
        if product.sheds:
            share = np.minimum(share, np.float32(_MOST_SHED * min(1, 2 * self.thermal.hvac_share)))
        return np.asarray(share * np.maximum(conditions.load_kw, 0))

    def _physical(self, product: Product, drive_c: Floats) -> Floats:
        return steady_share(drive_c, product.step_c) * self.thermal.mass_factor(product.duration_s)


def simulated_beliefs(key: str) -> Floats:
    column = KEYS.index(key)
    return np.array(
        [(MEANS[name][column], DEVIATIONS[name][column]) for name in Parameters._fields]
    )


def usual_share(product: Product) -> float:
    """About what share of its HVAC's load a simulated building sheds."""
    steps, lengths = product.step_c / REFERENCE.step_c, product.duration_s / REFERENCE.duration_s
    return float(min(_USUAL_SHARE * steps**0.8 * lengths**-0.15, _MOST_SHED))
