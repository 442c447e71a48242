"""Conformal calibration: sliding windows of residuals, steered by the misses of what was published.

Each quantile has its own window, so each tail of each level does. A window alone covers only if
tomorrow is like the last weeks; the steering (adaptive conformal inference) asks it for a higher
or lower rank until the published bounds miss as often as they say.
"""

from collections.abc import Sequence

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.quantiles import MEDIAN, QUANTILES, spread
from flexedge.state import State

#: Lead times that share a window: each bucket starts at one of these hours.
LEAD_BUCKETS_H = np.array([0, 1, 3, 8, 16, 25])
_WINDOW = 28 * 24
_SEEDS = 144
_GOLDEN = (5**0.5 - 1) / 2
_LEAD_RATE = 0.004
_HOUR_RATE = 0.008
_STEERING_LIMIT = 0.3
_COLUMNS = np.arange(len(QUANTILES))


def lead_buckets(leads_h: Ints) -> Ints:
    return np.searchsorted(LEAD_BUCKETS_H, leads_h, side="right") - 1


def _widths(raw: Floats) -> Floats:
    return np.maximum(spread(raw), 1e-6)[..., None]


def scores(raw: Floats, load: Floats) -> Floats:
    """How far the load lay above each raw quantile, in units of the raw forecast's spread."""
    return np.clip((load[..., None] - raw) / _widths(raw), -50, 50)


def starting_residuals(raw: Floats, load: Floats, leads_h: Ints) -> list[list[list[float]]]:
    """`ModelCard.residuals` from forecasts of hours that the model did not learn from.

    `raw` is [rows, QUANTILES], with each row's load and lead. Rows whose load is unknown are left
    out. Each bucket keeps evenly spaced order statistics, so a few stand for any number.
    """
    known = ~np.isnan(load)
    residuals, buckets = scores(raw[known], load[known]), lead_buckets(leads_h[known])
    # Windows drop their oldest rows first; in this order any run of rows spans all ranks.
    ranks = (0.5 + _GOLDEN * np.arange(_SEEDS)) % 1
    windows = [residuals[buckets == bucket] for bucket in range(len(LEAD_BUCKETS_H))]
    return [
        np.quantile(window.astype(float), ranks, axis=0).round(2).tolist() if len(window) else []
        for window in windows
    ]


def conformal_ranks(count: int, probabilities: Floats) -> Ints:
    """1-based ranks with the finite-sample guarantee: ⌈(n+1)p⌉, mirrored for the lower tail."""
    above = np.ceil((count + 1) * probabilities - 1e-9)
    below = np.floor((count + 1) * probabilities + 1e-9)
    return np.asarray(np.where(QUANTILES >= 0.5, above, below), dtype=int)


class Calibrator:
    def __init__(self, seeds: Sequence[Sequence[Sequence[float]]] = ()) -> None:
        """`seeds` fill the windows until the site's own residuals push them out."""
        seeds = seeds or [[]] * len(LEAD_BUCKETS_H)
        self._windows = [np.array(s, np.float32).reshape(-1, len(QUANTILES)) for s in seeds]
        self._by_lead = np.zeros((len(LEAD_BUCKETS_H), len(QUANTILES)))
        self._by_hour = np.zeros((24, len(QUANTILES)))
        self.hours_scored = 0

    def predict(self, raw: Floats, leads_h: Ints, hours: Ints) -> Floats:
        """Calibrated quantiles for raw ones, given each row's lead and local hour."""
        offsets = np.zeros_like(raw)
        buckets = lead_buckets(leads_h)
        for bucket in np.unique(buckets):
            rows = buckets == bucket
            asked = QUANTILES + self._by_lead[bucket] + self._by_hour[hours[rows]]
            offsets[rows] = self._offsets(self._windows[bucket], asked)
        offsets[:, MEDIAN] = 0.0
        return np.sort(raw + offsets * _widths(raw), axis=1)

    def learn(self, raw: Floats, published: Floats, load: Floats, leads_h: Ints, hour: int) -> None:
        """Score every forecast that was made for one hour, now that its load is known."""
        surprise = QUANTILES - _below(load, published)
        buckets, residuals = lead_buckets(leads_h), scores(raw, load)
        for bucket in np.unique(buckets):
            rows = np.flatnonzero(buckets == bucket)
            # Forecasts of one hour share most of their error, so one of them stands for all.
            chosen = residuals[rows[self.hours_scored % len(rows)]].astype(np.float32)
            self._windows[bucket] = np.vstack([self._windows[bucket][1 - _WINDOW :], chosen])
            self._by_lead[bucket] += _LEAD_RATE * surprise[rows].mean(axis=0)
        self._by_hour[hour] += _HOUR_RATE * surprise.mean(axis=0)
        for steering in (self._by_lead, self._by_hour):
            np.clip(steering, -_STEERING_LIMIT, _STEERING_LIMIT, out=steering)
        self.hours_scored += 1

    @staticmethod
    def _offsets(window: Floats, asked: Floats) -> Floats:
        if len(window) < 39:  # Too few to carry 95 %.
            return np.zeros_like(asked)
        ranks = np.clip(conformal_ranks(len(window), asked), 1, len(window))
        return np.asarray(np.sort(window, axis=0)[ranks - 1, _COLUMNS])

    def state(self) -> State:
        return {
            "version": 1,
            "windows": self._windows,
            "by_lead": self._by_lead,
            "by_hour": self._by_hour,
            "hours_scored": self.hours_scored,
        }

    def restore(self, state: State) -> None:
        self._windows, self.hours_scored = state["windows"], state["hours_scored"]
        self._by_lead, self._by_hour = state["by_lead"], state["by_hour"]


def _below(load: Floats, published: Floats) -> Floats:
    """1 where the load fell below a quantile. A load right on a bound is inside it."""
    on_it = np.abs(load[:, None] - published) < 1e-6
    return np.where(on_it, QUANTILES, load[:, None] < published)
