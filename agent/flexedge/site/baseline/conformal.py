"""Conformal calibration: sliding windows of residuals, adapted to the published bounds' misses.

Each quantile has its own window, so each tail of each level does. A window alone gives the stated
coverage only if tomorrow is like the last weeks. So an offset (`steering`, as in adaptive conformal
inference) raises or lowers the rank read from it until the bounds miss at their stated rate.
"""

from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from flexedge.arrays import Bools, Floats, Ints
from flexedge.state import State
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES, conformal_ranks, spread

#: Lead times that share a window: each bucket starts at one of these hours.
LEAD_BUCKETS_H = np.array([0, 1, 3, 8, 16, 25])
#: Errors at low load (cycling at night, a start that comes early) are of another kind than those
#: at high load, which offers depend on; so each range of leads has a bucket for either. This last
#: bucket is for steps at which the plant is almost certainly idle.
AT_REST = 2 * len(LEAD_BUCKETS_H)
GOLDEN = (5**0.5 - 1) / 2

_WINDOW = 14 * 24
_FEWEST = 39  # The fewest residuals that give a 95 % conformal interval.
_SEEDS = 144
#: Windows count in hundredths of a spread, which keeps the saved state small.
_PER_SPREAD = 100
#: Residuals are clipped to this many spreads, or one unlisted closure would leave the outer bounds
#: at zero for weeks.
_LARGEST_SCORE = 8
_LEAD_RATE = 0.012
_HOUR_RATE = 0.08
_STEERING_LIMIT = 1.5
_COLUMNS = np.arange(len(QUANTILES))
#: The adaptive offset is in normal scores, so an update has a like effect in tail and middle.
#: Beyond the last of these, a window has too few residuals, and is extended in a straight line.
_SCORES = np.sort([*NORMAL_SCORES, *np.linspace(-2.4, 2.4, 24)])
_PROBABILITIES = np.array([NormalDist().cdf(score) for score in _SCORES])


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
    # Windows drop their oldest rows first; in this order any run of rows spans all ranks.
    ranks = (1 + (GOLDEN * np.arange(_SEEDS) % 1).argsort().argsort()) / (_SEEDS + 1)
    windows = [residuals[buckets == bucket] for bucket in range(len(LEAD_BUCKETS_H))]
    return [
        np.quantile(window.astype(float), ranks, axis=0).round(2).tolist() if len(window) else []
        for window in windows
    ]


class Calibrator:
    def __init__(self, seeds: Sequence[ArrayLike] = ()) -> None:
        """`seeds` start the windows; each of the site's own residuals pushes one out."""
        seeds = [*(seeds or [[]] * len(LEAD_BUCKETS_H))] * 2 + [[]]
        self._windows = [_as_window(np.array(seed))[-_WINDOW:] for seed in seeds]
        self._seeds_left = [len(window) for window in self._windows]
        self._by_bucket = np.zeros((len(seeds), len(QUANTILES)))
        self._by_hour = np.zeros((24, len(QUANTILES)))
        self._ordered = np.zeros((len(seeds), len(QUANTILES), _WINDOW), np.float32)
        self._sort(range(len(seeds)))

    def predict(self, raw: Floats, buckets: Ints, hours: Ints) -> Floats:
        """Calibrated quantiles for raw ones, given each row's bucket and local hour."""
        steering = self._by_bucket[buckets] + self._by_hour[hours] * (buckets != AT_REST)[:, None]
        asked = NORMAL_SCORES + steering
        probabilities = np.interp(asked, _SCORES, _PROBABILITIES)
        beyond = asked - asked.clip(_SCORES[0], _SCORES[-1])
        counts = np.array([len(window) for window in self._windows])[buckets, None]
        ranks = np.minimum(np.maximum(conformal_ranks(counts, probabilities), 1), counts)
        ranked = self._ordered[buckets[:, None], _COLUMNS, ranks - 1] / _PER_SPREAD + beyond
        offsets = np.where(counts >= _FEWEST, ranked, steering)
        offsets[:, MEDIAN] = 0.0
        return np.sort(raw + offsets * spreads(raw)[:, None], axis=1)

    def learn(self, raw: Floats, published: Floats, load: Floats, buckets: Ints, hour: int) -> None:
        """Score forecasts that were made for one hour, now that its load is known."""
        surprise, residuals = QUANTILES - _below(load, published), _as_window(scores(raw, load))
        # Forecasts of one hour share most of their error, so only one per bucket is used.
        for bucket, row in dict(zip(buckets.tolist(), range(len(buckets)), strict=True)).items():
            seeded = self._seeds_left[bucket] > 0
            self._seeds_left[bucket] -= seeded
            kept = self._windows[bucket][int(seeded) :][1 - _WINDOW :]
            self._windows[bucket] = np.concatenate([kept, residuals[row, None]])
            self._by_bucket[bucket] += _LEAD_RATE * surprise[row]
        if (active := buckets != AT_REST).any():
            self._by_hour[hour] += _HOUR_RATE * surprise[active].mean(axis=0)
        for steering in (self._by_bucket, self._by_hour):
            steering.clip(-_STEERING_LIMIT, _STEERING_LIMIT, out=steering)
        self._sort(set(buckets.tolist()))

    def _sort(self, buckets: Iterable[int]) -> None:
        for bucket in buckets:
            window = self._windows[bucket]
            self._ordered[bucket, :, : len(window)] = np.sort(window.T.astype(np.float32, "C"))

    def state(self) -> State:
        return {
            "windows": [*self._windows],
            "seeds_left": [*self._seeds_left],
            "by_bucket": self._by_bucket,
            "by_hour": self._by_hour,
        }

    def restore(self, state: State) -> None:
        self._windows, self._seeds_left = [*state["windows"]], [*state["seeds_left"]]
        self._by_bucket, self._by_hour = state["by_bucket"].copy(), state["by_hour"].copy()
        self._sort(range(len(self._windows)))


def _as_window(residuals: Floats) -> Ints:
    counts = np.rint(
        residuals.reshape(-1, len(QUANTILES)).clip(-_LARGEST_SCORE, _LARGEST_SCORE) * _PER_SPREAD
    )
    return np.asarray(counts, dtype=np.int16)


def _below(load: Floats, published: Floats) -> Floats:
    """1 where the load fell below a quantile. A load right on a bound is inside it."""
    on_it = np.abs(load[:, None] - published) < 1e-6
    return np.where(on_it, QUANTILES, load[:, None] < published)
