"""The posterior of a site's response, given its verified events in one direction and one mode.

Each parameter is held as draws, so an offer is wide wherever the events leave it uncertain. Each
event's measurement error is part of the likelihood, and so does not end up in the offers.

Earlier events may lie off the present response by a slow drift. There may also have been one jump,
from or to a lesser response, as when the controls are mended or a zone is taken out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.messages.capacity import Product
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.curve import REFERENCE, Curve, Parameters, logistic
from flexedge.site.capacity.evidence import Evidence, TrackRecord
from flexedge.state import State
from flexedge.stats import draws
from flexedge.stats.sampling import sample
from flexedge.timeline.grid import DAY_S

_MOST_EVENTS = 80
#: The drift is a random walk, with a step between each two of these ages, in `_DRIFT_S`.
_DRIFT_S = 100 * DAY_S
_AGES = np.array([0, 0.15, 0.5, 1.5, 4], np.float32)
#: The chance of a jump before each event.
_JUMP_CHANCE = 0.025
#: The drift's steps, and the depth of the jump.
_PAST_PARAMETERS = len(_AGES)
#: Of the events that fail, half deliver nothing, and half any part of the response.
_FAILED_SHARES = np.maximum(2 * draws.PART - 1, 0).astype(np.float32)
#: Even a building that does not respond strays by this share of its load.
_LEAST_STRAY = 0.002
#: So much of the counterfactual's error is taken never to cancel.
_UNCANCELLED = 0.3


@dataclass(frozen=True)
class ResponsePosterior:
    sheds: bool
    #: One row of `Evidence` for each event, oldest first.
    evidence: Floats
    #: The prior's share for the reference product, when this was fitted.
    prior_share: float
    #: [Parameters, draws]
    parameters: Floats
    #: For each draw, the share of the response that a jump has left; mostly 1.
    left: Floats

    @classmethod
    def fit(
        cls, sheds: bool, events: Sequence[Evidence], prior_share: float, beliefs: Floats
    ) -> "ResponsePosterior":
        """`beliefs` has each parameter's prior mean and standard deviation."""
        blank = cls(sheds, np.array(events[-_MOST_EVENTS:]), prior_share, np.empty(0), np.empty(0))
        means, deviations = beliefs.T[..., None].astype(np.float32)

        def split(points: Floats) -> tuple[Floats, Floats]:
            own, past = np.split(np.array(points.T, np.float32, order="C"), [len(beliefs)])
            return means + deviations * own, past

        def log_likelihood(points: Floats) -> Floats:
            return np.asarray(np.logaddexp(*blank._log_likelihoods(*split(points))))

        points = sample(log_likelihood, draws.COUNT, len(beliefs) + _PAST_PARAMETERS)
        parameters, past = split(points)
        whole, lessened = blank._log_likelihoods(parameters, past)
        # Shifted, so that these are not the draws that fail.
        is_lessened = np.roll(draws.outcome_mask(np.roll(logistic(lessened - whole), -2)), 2)
        left = np.where(is_lessened, _lesser_share(past[-1]), np.float32(1))
        return replace(blank, parameters=parameters, left=left)

    def state(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def events(self) -> list[Evidence]:
        return [Evidence(*row) for row in self.evidence.tolist()]

    @cached_property
    def record(self) -> TrackRecord:
        return TrackRecord(self.events())

    def draw(self, product: Product, conditions: EventConditions, load_kw: Floats) -> Floats:
        """Delivered kW for each draw of the baseline, as [starts, draws]."""
        p, record = Parameters(*self.parameters), self.record
        load = np.maximum(load_kw, 0) / record.usual_kw
        booked_c = conditions.lead_in_c(self.sheds)[:, None]
        lead_in_c = record.lead_ins_c
        if booked_c.any():
            lead_in_c = np.where(booked_c > 0, booked_c, lead_in_c)
        when = conditions.hour[:, None], conditions.gap_c[:, None]
        situation = record.situation(product.step_c, product.duration_s, *when, lead_in_c)
        since = filled(np.abs(conditions.time[0] - record.last_time) / _DRIFT_S)
        drift = np.exp(p.log_drift) * np.float32(np.sqrt(since)) * draws.SIZE
        mean = Curve(self.sheds, p, situation, self._log_share + drift).at(load)
        mean *= np.where(draws.outcome_mask(logistic(p.logit_failing)), _FAILED_SHARES, self.left)
        scatter = np.exp(p.log_scatter)
        knee = self._stray(p) / scatter
        moved = knee * np.sinh(np.arcsinh(mean / knee) + (scatter * draws.SCATTER).clip(-5, 5))
        return np.asarray(record.usual_kw * (np.minimum(moved, load) if self.sheds else moved))

    def share(self, product: Product) -> Floats:
        """Draws of the share of the usual load that a product moves, in the usual conditions."""
        usual = self.record.usual_situation(product.step_c, product.duration_s)
        curve = Curve(self.sheds, Parameters(*self.parameters), usual, self._log_share)
        return curve.at(np.ones(1, np.float32)) * self.left

    @cached_property
    def correction(self) -> float:
        """The posterior median response over the prior's, for the reference product."""
        return float(np.median(self.share(REFERENCE)) / self.prior_share)

    @cached_property
    def summary(self) -> dict[str, tuple[float, float]]:
        """Each parameter's mean and standard deviation."""
        named = zip(Parameters._fields, self.parameters.astype(float), strict=True)
        return {name: (round(one.mean(), 2), round(one.std(), 2)) for name, one in named}

    @property
    def _log_share(self) -> Floats:
        return np.log([self.prior_share], dtype=np.float32)

    def _stray(self, p: Parameters) -> Floats:
        log_stray = p.log_stray + p.log_share + self._log_share
        return np.asarray(np.exp(log_stray.clip(max=0)) + _LEAST_STRAY)

    def _log_likelihoods(self, parameters: Floats, past: Floats) -> tuple[Floats, Floats]:
        """Of the events together with a response that is now whole, and with one that is lessened.

        The time of the jump is summed out, since a sampler would seldom hit it.
        """
        p, record, spans = Parameters(*parameters), self.record, np.diff(_AGES)
        walked = (record.ages_s / _DRIFT_S - _AGES[:-1]).clip(0, spans) / np.sqrt(spans)
        levels = self._log_share + np.exp(p.log_drift) * (walked @ past[:-1])
        curve, error = Curve(self.sheds, p, record.situations, levels), record.error
        # An error of the counterfactual is one of the load too. Where a shed takes all that is
        # there, the two cancel, and the event shows the floor exactly.
        less, more = curve.at(record.load - error), curve.at(record.load + error)
        mean, shared = (more + less) / 2, (more - less) / (-2 if self.sheds else 2)
        whole, lesser = (
            self._by_event(p, share * mean, share * shared)
            for share in (np.float32(1), _lesser_share(past[-1]))
        )
        # Row k is for a jump after event k: how much better it fits that those so far were lesser.
        gains = np.cumsum(lesser - whole, axis=0, dtype=float)
        none, chance = whole.sum(axis=0, dtype=float), np.log(_JUMP_CHANCE / 2)
        risen, fallen = _log_sum(gains[:-1] + chance), _log_sum(gains[-1] - gains[:-1] + chance)
        return none + np.logaddexp(0, risen), none + fallen

    def _by_event(self, p: Parameters, mean: Floats, shared: Floats) -> Floats:
        """[events, draws]: the log of the density of each delivery."""
        delivered, error = self.record.delivered, self.record.error
        scatter, stray = np.exp(p.log_scatter), self._stray(p)
        # On the scale of arcsinh, a factor that scatters and an error that adds have one variance.
        knee = np.sqrt(stray**2 + (error + shared) ** 2 + (_UNCANCELLED * error) ** 2) / scatter
        off = (np.arcsinh(delivered / knee) - np.arcsinh(mean / knee)) / scatter
        whole = _student(off) / (scatter * np.sqrt(knee**2 + delivered**2))
        of_nothing = np.sqrt(stray**2 + error**2)
        of_part = np.sqrt(of_nothing**2 + mean**2 / 14)
        failed = _student(delivered / of_nothing) / of_nothing
        failed = failed + _student((delivered - mean / 2) / of_part) / of_part
        likelihood = whole + logistic(p.logit_failing) * (failed / 2 - whole)
        return np.asarray(np.log(likelihood + 1e-30))


def _lesser_share(scores: Floats) -> Floats:
    """From normal draws: nothing in one of five, and else any share of the response."""
    return np.maximum(1.25 * logistic(1.7 * scores) - 0.25, 0)


def _log_sum(logs: Floats) -> Floats:
    most = logs.max(axis=0, initial=-1e4)
    return np.asarray(most + np.log(np.exp(logs - most).sum(axis=0) + 1e-30))


def _student(scores: Floats) -> Floats:
    """The density of Student's t, but for a constant factor."""
    return np.asarray(np.exp(-(draws.FREEDOM + 1) / 2 * np.log(1 + scores**2 / draws.FREEDOM)))
