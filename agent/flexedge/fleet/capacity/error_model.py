"""Learns from events the correlation and the bias of the errors in the members' offers.

A fleet sees a few events a week, too few for a window of residuals. So each kind of offer keeps a
posterior over a grid of correlations and biases, and offers use its predictive mean and variance:
what is not yet known counts as error that all members share.
"""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.results import Delivery
from flexedge.messages.capacity import Direction
from flexedge.messages.fleet import Record
from flexedge.state import State
from flexedge.stats.pooling import Pool, terms
from flexedge.stats.quantiles import MEDIAN, spread
from flexedge.timeline.grid import WEEK_S

_KINDS = [(direction, tested) for direction in get_args(Direction) for tested in (False, True)]
_CORRELATIONS = np.geomspace(0.01, 50, 32)[:, None]
_BIASES = np.sinh(np.linspace(-3.6, 3.6, 49)) / 2
# Centred so that, with no events, the members' bounds roughly add up. Its tails are heavy, so that
# the bias is learned quickly if the fleet keeps delivering less than it offered.
_LOG_PRIOR = (
    -(np.log(_CORRELATIONS / 0.4) ** 2) / (2 * 1.3**2)
    - 3 * np.log1p((_BIASES / 0.2) ** 2 / 5)
    + np.log(np.gradient(_BIASES))
)
# Events with fewer members are ignored, so that one member's results, real or forged, cannot set
# the error model of a whole fleet.
_FEWEST_MEMBERS = 3
_MEMORY = 0.97
_FREEDOM = 12
# A member's error is clipped at this many of its own standard deviations.
_LARGEST_SURPRISE = 10


class OfferErrorModel:
    def __init__(self) -> None:
        self._evidence = np.zeros((len(_KINDS), *_LOG_PRIOR.shape))
        self._events = [0] * len(_KINDS)
        #: By event and member, the results that release 0.1.0 was still gathering when it stopped.
        self.unlearned: dict[str, dict[str, list[Any]]] = {}
        #: When each of the last week's events was learned. It is saved with the evidence, so that
        #: none counts twice.
        self._learned: dict[str, float] = {}
        self._records: list[Record] | None = None

    def predict(self) -> list[Record]:
        if self._records is None:
            self._records = [self._record(kind) for kind, n in enumerate(self._events) if n]
        return self._records

    def has_learned(self, key: str) -> bool:
        return key in self._learned

    def learn(
        self,
        key: str,
        deliveries: Mapping[str, Delivery],
        now: float,
        members: int,
        noise_correlation: float,
    ) -> None:
        """Learn from one event, unless too few of the `members` took part.

        `key` starts with its direction. `noise_correlation` is that of the errors with which the
        members measure their delivery.
        """
        rows = self.unlearned.pop(key, {})
        for site, (measured, promised, basis) in deliveries.items():
            if spread(promised) > 0 and not np.isnan(measured[MEDIAN]):
                rows[site] = [basis == "events", measured[MEDIAN], spread(measured), *promised]
        self._learned = {k: time for k, time in self._learned.items() if time > now - WEEK_S}
        self._learned[key] = now
        fewest = max(min(_FEWEST_MEMBERS, members / 2), 1)
        for kind, (direction, tested) in enumerate(_KINDS):
            chosen = np.array([row for _, row in sorted(rows.items()) if row[0] == tested], float)
            if key.startswith(direction) and len(chosen) >= fewest:
                self._learn(kind, chosen[:, 1], chosen[:, 2], chosen[:, 3:], noise_correlation)

    def _learn(
        self, kind: int, measured: Floats, noise: Floats, promised: Floats, noise_correlation: float
    ) -> None:
        spreads, medians = spread(promised), promised[:, MEDIAN]
        limit = _LARGEST_SURPRISE * np.hypot(spreads, noise)
        total = float((medians + np.clip(measured - medians, -limit, limit)).sum())
        apart, together = (terms(promised, correlation).sum(axis=0) for correlation in (0, 1))
        pool = Pool(apart + _CORRELATIONS * (together - apart))
        surprise = (total - pool.quantiles()[:, MEDIAN, None]) / spreads.sum() - _BIASES
        blur = _summed_variance(noise, noise_correlation) / spreads.sum() ** 2
        variance = pool.narrowing[:, None] ** 2 + blur
        fit = -(_FREEDOM + 1) / 2 * np.log1p(surprise**2 / variance / _FREEDOM)
        self._evidence[kind] = _MEMORY * self._evidence[kind] + fit - np.log(variance) / 2
        self._events[kind] += 1
        self._records = None

    def _record(self, kind: int) -> Record:
        belief = _LOG_PRIOR + self._evidence[kind]
        chances = np.exp(belief - belief.max())
        chances /= chances.sum()
        bias = float((chances * _BIASES).sum())
        shared = float((chances * (_CORRELATIONS + (_BIASES - bias) ** 2)).sum())
        direction, tested = _KINDS[kind]
        return Record(
            direction=direction,
            tested=tested,
            events=self._events[kind],
            correlation=round(min(shared, 100), 4),
            bias=round(bias, 4),
        )

    def state(self) -> State:
        return {
            "version": 1,
            "evidence": self._evidence,
            "events": self._events,
            "open": {
                key: (0, list(rows), np.array(list(rows.values())))
                for key, rows in self.unlearned.items()
            },
            "closed": self._learned,
        }

    def restore(self, state: State) -> None:
        self._evidence, self._events = state["evidence"], state["events"]
        self._learned, self._records = state["closed"], None
        self.unlearned = {
            key: dict(zip(sites, rows.tolist(), strict=True))
            for key, (_, sites, rows) in state["open"].items()
        }


def _summed_variance(spreads: Sequence[float] | Floats, correlation: float) -> float:
    squares = float(np.square(spreads).sum())
    return squares + correlation * (float(np.sum(spreads)) ** 2 - squares)
