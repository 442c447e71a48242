"""Conformal calibration: each bound's distance from the median is stretched until it holds.

Residuals on hours that the model never saw give the first stretch. From then on each miss of a
published bound widens it a little and each hit narrows it, so that misses come at their stated
rate (quantile tracking, a form of adaptive conformal inference).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flexedge.arrays import Bools, Floats, Ints
from flexedge.state import State
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES, conformal_ranks, spread

#: Lead times that share a stretch: each bucket starts at one of these hours.
LEAD_BUCKETS_H = np.array([0, 1, 3, 8, 16, 25])
#: Errors at low load (cycling at night, a start that comes early) are of another kind than those
#: at high load, which offers depend on; so each range of leads has a bucket for either. This last
#: bucket is for steps at which the plant is almost certainly idle.
AT_REST = 2 * len(LEAD_BUCKETS_H)

_FEWEST = 39  # The fewest residuals that give a 95 % conformal interval.
_SEEDS = 144
_LARGEST_SCORE = 8
#: The logarithm of a stretch has three parts: the site's, the bucket's and the hour of the day's.
#: Each sums up misses at its own rate, and stops at its own limit. They are slow, since the model
#: itself widens after bad days, and bounds that chase chance misses cost pinball loss.
_RATES, _LIMITS = (0.001, 0.001, 0.009), (0.25, 0.4, 0.7)
_SIDES = np.sign(NORMAL_SCORES)
#: [bound that missed, bound that moves]. One bound's misses are few, so for the site and the hour
#: it also heeds the others', and most of all those at the other end of its interval.
_SHARED = 0.3 * np.eye(len(QUANTILES)) + 0.2 * np.eye(len(QUANTILES))[::-1] + 0.05
#: The stretch that makes up for a miss rate that is off by one, were errors normal.
_LEVERAGE = (
    _SIDES
    * (2 * np.pi) ** 0.5
    * np.exp(NORMAL_SCORES**2 / 2)
    / np.where(_SIDES, np.abs(NORMAL_SCORES), 1)
)


def lead_buckets(leads_h: Ints) -> Ints:
    return np.searchsorted(LEAD_BUCKETS_H, leads_h, side="right") - 1


def buckets_of(leads_h: Ints, high: Bools, at_rest: Bools) -> Ints:
    return np.where(at_rest, AT_REST, lead_buckets(leads_h) + len(LEAD_BUCKETS_H) * high)


def spreads(raw: Floats) -> Floats:
    """The unit in which a forecast's errors are counted; never zero."""
    return np.maximum(spread(raw, 0.8), 1e-6)


def scores(raw: Floats, load: Floats) -> Floats:
    """How far the load lay above each raw quantile, in units of the raw forecast's spread."""
    return np.clip(
        (load[..., None] - raw) / spreads(raw)[..., None], -_LARGEST_SCORE, _LARGEST_SCORE
    )


def starting_residuals(raw: Floats, load: Floats, leads_h: Ints) -> list[list[list[float]]]:
    """`ModelCard.residuals` from forecasts of hours that the model did not learn from.

    `raw` is [rows, QUANTILES], with each row's load and lead. Rows whose load is unknown are left
    out. Each bucket keeps evenly spaced order statistics, so a few stand for any number.
    """
    known = ~np.isnan(load)
    residuals, buckets = scores(raw[known], load[known]), lead_buckets(leads_h[known])
    ranks = np.arange(1, _SEEDS + 1) / (_SEEDS + 1)
    windows = [residuals[buckets == bucket] for bucket in range(len(LEAD_BUCKETS_H))]
    return [
        np.quantile(window.astype(float), ranks, axis=0).round(2).tolist() if len(window) else []
        for window in windows
    ]


class Calibrator:
    def __init__(self, seeds: Sequence[ArrayLike] = ()) -> None:
        """`seeds` are a model card's residuals."""
        by_lead = [*map(_first_stretch, seeds or [np.empty(0)] * len(LEAD_BUCKETS_H))]
        self._first = np.array([*by_lead, *by_lead, np.ones(len(QUANTILES))])
        self._by_site = np.zeros(len(QUANTILES))
        self._by_bucket = np.zeros((AT_REST + 1, len(QUANTILES)))
        self._by_hour = np.zeros((24, len(QUANTILES)))

    def predict(self, raw: Floats, buckets: Ints, hours: Ints) -> Floats:
        """Calibrated quantiles for raw ones, given each row's bucket and local hour."""
        site, bucket = self._by_site, self._by_bucket[buckets]
        # Misses that keep coming are no chance, so a large sum counts by its cube.
        shared = (site + 100 * site**3 + self._by_hour[hours]) * (buckets != AT_REST)[:, None]
        stretch = self._first[buckets] * np.exp((shared + bucket / 2 + 30 * bucket**3).clip(-2, 2))
        median = raw[:, MEDIAN, None]
        return np.sort(median + (raw - median) * stretch, axis=1)

    def learn(
        self, published: Floats, load: Floats, buckets: Ints, hours: Ints, shares: Floats
    ) -> None:
        """Score bounds whose load is now known. The `shares` of one hour's rows add to 1."""
        moves = (QUANTILES - _below(load, published)) * _LEVERAGE
        shared = moves @ _SHARED * (shares * (buckets != AT_REST))[:, None]
        site_rate, bucket_rate, hour_rate = _RATES
        self._by_site += site_rate * shared.sum(axis=0)
        np.add.at(self._by_bucket, buckets, bucket_rate * moves)
        np.add.at(self._by_hour, hours, hour_rate * shared)
        for sums, most in zip(
            (self._by_site, self._by_bucket, self._by_hour), _LIMITS, strict=True
        ):
            sums.clip(-most, most, out=sums)

    def state(self) -> State:
        return {"by_site": self._by_site, "by_bucket": self._by_bucket, "by_hour": self._by_hour}

    def restore(self, state: State) -> None:
        self._by_site = state["by_site"].copy()
        self._by_bucket, self._by_hour = state["by_bucket"].copy(), state["by_hour"].copy()


def _first_stretch(seed: ArrayLike) -> Floats:
    """What moves each bound by its conformal quantile of the residuals, which are in spreads."""
    if len(residuals := np.asarray(seed)) < _FEWEST:
        return np.ones(len(QUANTILES))
    ranks = conformal_ranks(len(residuals), QUANTILES)
    offsets = np.sort(residuals, axis=0)[ranks - 1, np.arange(len(QUANTILES))]
    # A bias of the median is the correction's to remove, and not the bounds'.
    stretch: Floats = 1 + (offsets - offsets[MEDIAN]) / np.where(_SIDES, NORMAL_SCORES, 1)
    return stretch.clip(0.25, 4)


def _below(load: Floats, published: Floats) -> Floats:
    """1 where the load fell below a quantile. A load right on a bound is inside it."""
    on_it = np.abs(load[:, None] - published) < 1e-6
    return np.where(on_it, QUANTILES, load[:, None] < published)
