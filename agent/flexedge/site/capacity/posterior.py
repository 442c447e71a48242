"""The posterior of a site's response, given its verified events in one direction and one mode.

    delivered = min(pull, sheddable load) + scatter, or nothing if the signal is ignored

The pull is the uncapped response: a product of powers of the load, the thermal drive, the step and
the duration, with a trend over the day. Each parameter is held as posterior draws, so an offer is
wide wherever the events leave it uncertain. Each event's measurement error is part of the
likelihood, and so does not end up in the offers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.messages.capacity import Product
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.prior import Prior
from flexedge.state import State
from flexedge.stats import draws
from flexedge.stats.sampling import sample
from flexedge.timeline.grid import HOUR_S

_MOST_EVENTS = 80
#: Buildings change: an event counts half once this many have followed it.
_HALF_LIFE_EVENTS = 60
_REFERENCE = Product("shed", step_c=2.0, duration_s=2 * HOUR_S)


class Evidence(NamedTuple):
    """One verified event."""

    step_c: float
    duration_s: float
    load_kw: float
    drive_c: float
    hour: float
    working: float
    delivered_kw: float
    error_kw: float


class _Parameters(NamedTuple):
    log_share: Floats
    load_power: Floats
    drive_power: Floats
    step_power: Floats
    saturation: Floats
    fading: Floats
    daily_trend: Floats
    logit_floor: Floats
    logit_reach: Floats
    log_scatter: Floats
    skew: Floats
    log_stray: Floats
    logit_ignored: Floats


#: Each parameter's prior mean and standard deviation.
_PRIORS = {
    "log_share": (0.0, 1.0),  # Relative to `prior_share`.
    "load_power": (0.9, 0.6),
    "drive_power": (0.05, 0.15),
    "step_power": (0.7, 0.35),
    "saturation": (0.1, 0.2),
    "fading": (0.17, 0.1),
    "daily_trend": (0.0, 0.1),
    "logit_floor": (-1.8, 1.6),  # The part of the usual load, such as fans, that never sheds.
    "logit_reach": (1.5, 1.4),  # The share of the remaining load that can shed.
    "log_scatter": (-2.1, 0.6),  # As a share of the response.
    "skew": (0.2, 0.3),  # The scatter reaches further up than down.
    "log_stray": (-5.2, 1.2),  # As a share of the load.
    "logit_ignored": (-5.0, 2.2),  # Most buildings never ignore a signal; a few often do.
}


def _logistic(values: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-values)))


@dataclass(frozen=True)
class ResponsePosterior:
    sheds: bool
    #: One row of `Evidence` for each event, oldest first.
    evidence: Floats
    #: The prior's share for the reference product, when this was fitted.
    prior_share: float
    #: [draws, parameters], in prior standard deviations from the prior means.
    points: Floats

    @classmethod
    def fit(cls, sheds: bool, events: Sequence[Evidence], prior: Prior) -> "ResponsePosterior":
        evidence = np.array(events[-_MOST_EVENTS:])
        drive_c = evidence[:, Evidence._fields.index("drive_c")]
        share = float(prior.share(_REFERENCE, drive_c).mean())
        blank = cls(sheds, evidence, share, np.empty(0))
        points = sample(blank._log_likelihood, draws.COUNT, len(_PRIORS))
        return cls(sheds, evidence, share, points.astype(np.float32))

    def state(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def draw(self, product: Product, conditions: EventConditions, load_kw: Floats) -> Floats:
        """Delivered kW for each draw of the baseline, as [starts, draws]."""
        parameters = self._posterior
        load_kw = np.maximum(load_kw, 0)
        drive_c, hour = (
            v.astype(np.float32)[:, None] for v in (conditions.drive_c, conditions.hour)
        )
        mean = self._mean(parameters, product.step_c, product.duration_s, load_kw, drive_c, hour)
        mean = mean * ~draws.outcome_mask(_logistic(parameters.logit_ignored))
        variance = _variance(parameters, mean, load_kw, draws.SCATTER > 0)
        delivered: Floats = mean + np.sqrt(variance) * draws.SCATTER
        return np.minimum(delivered, load_kw) if self.sheds else delivered

    def familiarity(self, conditions: EventConditions) -> Floats:
        """For each start, about how many of the events took place in conditions like it."""
        hours = (conditions.hour[:, None] - self._column("hour") + 12) % 24 - 12
        margin_kw = 0.1 * self._usual.load_kw
        here, there = np.maximum(conditions.median_kw, 0)[:, None], self._column("load_kw")
        loads = np.log((here + margin_kw) / (np.maximum(there, 0) + margin_kw))
        same_kind = conditions.working[:, None] == self._column("working")
        likeness = np.exp(-((hours / 4) ** 2) / 2 - (loads / 0.6) ** 2 / 2)
        return np.asarray((likeness * np.where(same_kind, 1.0, 0.05)).sum(axis=1))

    def share(self, product: Product) -> Floats:
        """Draws of the share of the usual load that a product moves, in the usual conditions."""
        usual = np.array([[self._usual.load_kw], [self._usual.drive_c], [self._usual.hour]])
        moved_kw = self._mean(self._posterior, product.step_c, product.duration_s, *usual)
        return moved_kw / self._usual.load_kw

    @cached_property
    def correction(self) -> float:
        """The posterior median response over the prior's, for the reference product."""
        return float(np.median(self.share(_REFERENCE)) / self.prior_share)

    def _column(self, name: str) -> Floats:
        return self.evidence[:, Evidence._fields.index(name)].astype(np.float32)

    @cached_property
    def _usual(self) -> Evidence:
        return Evidence(*np.maximum(np.abs(self.evidence).mean(axis=0), 1e-3).tolist())

    @cached_property
    def _posterior(self) -> _Parameters:
        return self._parameters(self.points)

    @staticmethod
    def _parameters(points: Floats) -> _Parameters:
        means, deviations = np.array([_PRIORS[name] for name in _Parameters._fields]).T
        return _Parameters(*np.ascontiguousarray((means + deviations * points).T, np.float32))

    def _mean(
        self,
        parameters: _Parameters,
        step_c: Floats | float,
        duration_s: Floats | float,
        load_kw: Floats,
        drive_c: Floats,
        hour: Floats,
    ) -> Floats:
        usual_kw = self._usual.load_kw
        step = np.log(np.float32(step_c) / _REFERENCE.step_c)
        # The daily trend is not extrapolated beyond the hours that events have covered.
        hours = self._column("hour")
        later = (np.clip(hour, hours.min(), hours.max()) - self._usual.hour) / 4
        exponent = (
            parameters.log_share
            + (parameters.step_power - parameters.saturation * np.tanh(step)) * step
            - parameters.fading * np.log(np.float32(duration_s) / _REFERENCE.duration_s)
            + parameters.daily_trend * later
            - parameters.drive_power * np.log(drive_c / self._usual.drive_c)
            + np.maximum(parameters.load_power, 0) * np.log(load_kw / usual_kw + 1e-4)
        )
        pull = self.prior_share * usual_kw * np.exp(exponent)
        if not self.sheds:
            return np.asarray(pull)
        there = np.maximum(load_kw - usual_kw * _logistic(parameters.logit_floor), 0)
        return np.asarray(np.minimum(pull, there * _logistic(parameters.logit_reach)))

    def _log_likelihood(self, points: Floats) -> Floats:
        parameters = self._parameters(points)
        step_c, duration_s, load_kw, drive_c, hour, _, delivered_kw, error_kw = (
            self._column(name)[:, None] for name in Evidence._fields
        )
        load_kw = np.maximum(load_kw, 0)
        mean = self._mean(parameters, step_c, duration_s, load_kw, drive_c, hour)
        metering = error_kw**2 + (1e-3 * self._usual.load_kw) ** 2

        def density(centre: Floats) -> Floats:
            variance = _variance(parameters, centre, load_kw, delivered_kw > centre) + metering
            tail = 1 + (delivered_kw - centre) ** 2 / (draws.FREEDOM * variance)
            return np.asarray(np.exp(-(draws.FREEDOM + 1) / 2 * np.log(tail)) / np.sqrt(variance))

        ignored = _logistic(parameters.logit_ignored)
        likelihood = (1 - ignored) * density(mean) + ignored * density(np.zeros(1, np.float32))
        weights = 0.5 ** (np.arange(len(likelihood))[::-1] / _HALF_LIFE_EVENTS)
        return np.asarray(weights @ np.log(likelihood + 1e-30))


def _variance(parameters: _Parameters, mean: Floats, load_kw: Floats, above: Bools) -> Floats:
    up, down = (np.exp(parameters.log_scatter + side * parameters.skew) for side in (1, -1))
    scatter, stray = np.where(above, up, down), np.exp(parameters.log_stray)
    return np.asarray((scatter * mean) ** 2 + (stray * load_kw) ** 2)
