"""A site's response to an event: the posterior from its own events, mixed with the prior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.messages.capacity import Basis, Product
from flexedge.messages.guidance import Effect, Response
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.curve import REFERENCE
from flexedge.site.capacity.evidence import Evidence
from flexedge.site.capacity.posterior import ResponsePosterior
from flexedge.site.capacity.prior import PEER_STEP_C, Prior, simulated_beliefs
from flexedge.site.capacity.reliability import Reliability
from flexedge.state import State
from flexedge.stats import draws
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES
from flexedge.timeline.grid import HOUR_S

#: After n events in similar conditions, exp(-_TRUST × n) of the draws still come from the prior.
_TRUST = 3.0
_STEERING_RATE = 0.3
_STRETCH_LIMITS = (0.85, 1.6)
_EVENTS_FOR_AN_EFFECT = 5

MOST_ERRORS = 100
#: After this many events, the baseline forecast's own distribution still weighs about a third;
#: the rest comes from the baseline's errors in past events.
_HANDOVER_EVENTS = 3
# Prior for the baseline's error in events: on each side, this many errors of this many spreads.
_ASSUMED_ERRORS, _ASSUMED_SPREADS = 2, 1.2
_LARGEST_SPREADS = 6.0


class Regime(NamedTuple):
    """Which meter is forecast, and whether the HVAC cools."""

    signal: str
    cooling: bool

    def key(self, sheds: bool) -> str:
        mode = "cooling" if self.cooling else "heating"
        return f"{self.signal}/{mode}/{'shed' if sheds else 'absorb'}"


class ResponseModel:
    """Shed and absorb are learned apart in each regime; one with no events scales by the other."""

    def __init__(self) -> None:
        self._learned: dict[str, ResponsePosterior] = {}
        #: For each response, the calibration factors that widen the offers' lower and upper tails.
        self._stretch: dict[str, Floats] = {}
        #: The baseline's error in each event, by the signal that was forecast.
        self._load_errors: dict[str, list[float]] = {}
        self.reliability = Reliability()

    def basis(self, regime: Regime, sheds: bool, prior: Prior) -> Basis:
        return "events" if regime.key(sheds) in self._learned else prior.basis

    def predict(
        self, regime: Regime, product: Product, conditions: EventConditions, prior: Prior
    ) -> Floats:
        """Delivered kW, as [starts, QUANTILES]."""
        stretch = self._stretches(regime.key(product.sheds))
        delivered_kw = self.reliability.apply(self._draw(regime, product, conditions, prior))
        return draws.to_quantiles(delivered_kw, stretch)

    def learn(
        self,
        regime: Regime,
        product: Product,
        expected: EventConditions,
        prior: Prior,
        seen: Evidence,
    ) -> None:
        """Recalibrate each tail by where the delivery fell in its offer, then refit."""
        key = regime.key(product.sheds)
        earlier = []
        if learned := self._learned.get(key):
            earlier = learned.events()
            # The delivery has a measurement error, so add the same noise to the offer's draws.
            blurred = self._draw(regime, product, expected, prior) + seen.error_kw * draws.METERING
            below = seen.delivered_kw < draws.to_quantiles(blurred, self._stretches(key))[0]
            surprise = below - QUANTILES
            misses = np.array([surprise[:MEDIAN].mean(), -surprise[MEDIAN + 1 :].mean()])
            stretch = self._stretch.get(key, np.ones(2)) * np.exp(_STEERING_RATE * misses)
            self._stretch[key] = np.clip(stretch, *_STRETCH_LIMITS)
        errors = [*self._load_errors.get(regime.signal, ()), error_of(expected, seen.load_kw)]
        self._load_errors[regime.signal] = errors[-MOST_ERRORS:]
        self._fit(regime, product.sheds, [*earlier, seen], prior)

    def _fit(self, regime: Regime, sheds: bool, events: list[Evidence], prior: Prior) -> None:
        key, drives_c = regime.key(sheds), np.array([event.drive_c for event in events])
        share = float(prior.share(REFERENCE, drives_c).mean())
        self._learned[key] = ResponsePosterior.fit(sheds, events, share, prior.beliefs(key))

    def knows_more(self, old: Regime, new: Regime) -> bool:
        return any(self._lacks(old, new, sheds) for sheds in (True, False))

    def carry_over(self, old: Regime, new: Regime, load_ratios: Floats, prior: Prior) -> None:
        """`load_ratios` are the new meter's load over the old one's, by hour plus 24 if working.

        An event delivers the same kW on either meter. Only the load around them differs.
        """
        for sheds in (sheds for sheds in (True, False) if self._lacks(old, new, sheds)):
            events = self._learned[old.key(sheds)].events()
            ratios = [load_ratios[int(one.hour) + 24 * int(one.working)] for one in events]
            if np.mean(np.isnan(ratios)) > 0.5:
                continue  # The new meter has yet to see those hours.
            pairs = ((e, r) for e, r in zip(events, ratios, strict=True) if r > 0)
            if carried := [e._replace(load_kw=e.load_kw * float(r)) for e, r in pairs]:
                self._fit(new, sheds, carried, prior)
                self._stretch[new.key(sheds)] = self._stretch.get(old.key(sheds), np.ones(2))
                self._load_errors.setdefault(new.signal, [])

    def _lacks(self, old: Regime, new: Regime, sheds: bool) -> bool:
        return old.key(sheds) in self._learned and new.key(sheds) not in self._learned

    def effect(self, regime: Regime, hvac_share: float) -> Effect | None:
        """The site's set-point effect in the form that peers borrow; None with too few events."""
        learned = self._learned.get(regime.key(sheds=True))
        if learned is None or len(learned.evidence) < _EVENTS_FOR_AN_EFFECT:
            return None
        shares = learned.share(Product("shed", PEER_STEP_C, 12 * HOUR_S)) / hvac_share
        betas = np.log1p(-np.minimum(shares, 0.9))
        return Effect(beta=round(float(betas.mean()), 4), se=round(float(betas.std()), 4))

    def shown(self) -> list[Response]:
        """What its events have shown, for a fleet to pass on to new members."""
        return [
            Response(key=key, count=len(one.evidence), parameters=one.summary)
            for key, one in sorted(self._learned.items())
            if len(one.evidence) >= _EVENTS_FOR_AN_EFFECT
        ]

    def is_usually_led_in(self, regime: Regime) -> bool:
        learned = self._learned.get(regime.key(sheds=True))
        return learned is not None and bool(np.median(learned.record.lead_ins_c) > 0)

    def _stretches(self, key: str) -> Floats:
        lower, upper = self._stretch.get(key, np.ones(2))
        return np.asarray(np.where(NORMAL_SCORES < 0, lower, upper))

    def _draw(
        self, regime: Regime, product: Product, conditions: EventConditions, prior: Prior
    ) -> Floats:
        key = regime.key(product.sheds)
        learned = self._learned.get(key)
        known = learned or self._learned.get(regime.key(not product.sheds))
        delivered = prior.draw(key, product, conditions, known.correction if known else None)
        if learned:
            unfamiliar = np.exp(-_TRUST * learned.record.familiarity(conditions))
            is_depleted = conditions.recovering & (conditions.lead_in_c(product.sheds) == 0)
            unfamiliar = np.maximum(unfamiliar, 0.5 * is_depleted)
            load_kw = load_when_called(conditions, self._load_errors[regime.signal])
            from_prior = unfamiliar[:, None] > draws.CHOICE
            delivered = np.where(from_prior, delivered, learned.draw(product, conditions, load_kw))
        return delivered

    def state(self) -> State:
        learned = {key: one.state() for key, one in self._learned.items()}
        return {
            "version": 2,
            "learned": learned,
            "stretch": self._stretch,
            "load_errors": self._load_errors,
            "missed": self.reliability.missed,
        }

    def restore(self, state: State) -> None:
        self._learned = {
            key: ResponsePosterior(**fields) if state["version"] > 1 else _refitted(key, fields)
            for key, fields in state["learned"].items()
        }
        self._stretch, self._load_errors = state["stretch"], state["load_errors"]
        self.reliability = Reliability(state.get("missed"))


def _refitted(key: str, fields: State) -> ResponsePosterior:
    """The first release drew other parameters, but its events say as much of these."""
    events = [Evidence(*row) for row in fields["evidence"].tolist()]
    beliefs = simulated_beliefs(key)
    return ResponsePosterior.fit(fields["sheds"], events, fields["prior_share"], beliefs)


def error_of(expected: EventConditions, load_kw: float) -> float:
    """How far the load lay above the first start's forecast, in spreads."""
    error = (load_kw - expected.median_kw[0]) / expected.spread_kw[0]
    return float(np.clip(error, -_LARGEST_SPREADS, _LARGEST_SPREADS))


def load_when_called(conditions: EventConditions, errors: Sequence[float]) -> Floats:
    """Draws of the baseline, as [starts, draws]."""
    past = np.array(errors)
    below, above = (
        np.sqrt(
            (_ASSUMED_ERRORS * _ASSUMED_SPREADS**2 + side @ side) / (_ASSUMED_ERRORS + len(side))
        )
        for side in (past[past < 0], past[past >= 0])
    )
    spreads = (draws.LOAD_TAILED * np.where(draws.LOAD < 0, below, above)).astype(np.float32)
    median_kw, spread_kw = (
        v.astype(np.float32) for v in (conditions.median_kw, conditions.spread_kw)
    )
    calibrated = median_kw[:, None] + spread_kw[:, None] * spreads
    own = np.float32(np.exp(-len(past) / _HANDOVER_EVENTS))
    return np.asarray(own * conditions.load_kw + (1 - own) * calibrated)
