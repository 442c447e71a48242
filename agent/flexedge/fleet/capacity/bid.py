"""The bid with the highest expected pay under a market's payment rule."""

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.stats.quantiles import MEDIAN
from flexedge.stats.ranks import load_at_scores

_STEP = 0.125
_SCORES = np.arange(-4 + _STEP / 2, 4, _STEP)
_CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def pay_kw(bid_kw: Floats, delivered_kw: Floats, pay_from: float, pay_up_to: float) -> Floats:
    """The kW paid for: none below `pay_from` times the bid, and at most `pay_up_to` times it."""
    reached = delivered_kw >= pay_from * bid_kw * (1 - 1e-12)
    return np.where(reached, np.minimum(delivered_kw, pay_up_to * bid_kw), 0.0)


def best_bid(table: Floats, pay_from: float, pay_up_to: float) -> Floats:
    """For each row of QUANTILES, the bid with the highest expected pay; 0 if none would pay."""
    median = table[:, MEDIAN, None]
    outcomes = load_at_scores(filled(table), _SCORES)
    thresholds = load_at_scores(filled(table), _SCORES - _STEP / 2)
    bids = np.maximum(np.hstack([filled(median), thresholds / pay_from]), 0)
    expected = pay_kw(bids[:, :, None], outcomes[:, None, :], pay_from, pay_up_to) @ _CHANCES
    # A sure delivery is paid in full by many bids; then the first, which is the median, wins.
    most = expected.max(axis=1, keepdims=True)
    best = bids[np.arange(len(bids)), np.argmax(expected >= most * (1 - 1e-6), axis=1)]
    return np.where(np.isnan(median[:, 0]), np.nan, np.where(most[:, 0] > 0, best, 0.0))
