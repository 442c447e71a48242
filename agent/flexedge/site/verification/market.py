"""The baselines that markets settle on. They set the payment, whatever was really delivered."""

from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, ratio
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

# The day-of adjustment compares the first three of the four hours before the event.
_ADJUST_FROM_S, _ADJUST_TO_S = 4 * HOUR_S, HOUR_S
_ADJUST_LIMITS = (0.8, 1.2)
_REACH_DAYS = 30


class MarketRule(NamedTuple):
    baseline_kw: Floats
    days: int


def mean_of_10(history: History, signal: str, times: Ints, adjust: bool = True) -> MarketRule:
    """The mean of the last ten like days with no event, scaled to today by at most 20 %."""
    start = int(times[0])
    before = history.grid.starts(start - _ADJUST_FROM_S, start - _ADJUST_TO_S)
    loads = _like_days(history, signal, np.concatenate([before, times]), len(before), 10)
    usual_before, usual = np.split(known_mean(loads, axis=0), [len(before)])
    today = history.normal_at(signal, before, with_odd_days=True)
    both = ~np.isnan(today + usual_before)
    factor = filled(ratio(today[both].sum(), usual_before[both].sum()), 1.0) if adjust else 1.0
    return MarketRule(usual * np.clip(factor, *_ADJUST_LIMITS), len(loads))


def high_x_of_y(history: History, signal: str, times: Ints, x: int = 4, y: int = 5) -> MarketRule:
    """The mean of the `x` days with most load at these times, of the last `y` like days."""
    loads = _like_days(history, signal, times, 0, y)
    highest = loads[np.argsort(-known_mean(loads, axis=1), kind="stable")[:x]]
    return MarketRule(known_mean(highest, axis=0), len(loads))


def _like_days(history: History, signal: str, times: Ints, anchor: int, count: int) -> Floats:
    """Load at `times` on the last days like that of `times[anchor]`, with no event or long gap."""
    like = history.like_times(times[anchor : anchor + 1], _REACH_DAYS)
    midnights = like - history.calendar.local(like) % DAY_S
    whole_days = midnights + history.grid.step_s * np.arange(DAY_S // history.grid.step_s)
    loads = history.normal_at(signal, like + (times - times[anchor]), with_odd_days=True)
    calm = ~history.in_event(whole_days).any(axis=1)
    metered = np.isnan(loads[:, anchor:]).mean(axis=1) <= 0.25
    return np.asarray(loads[calm & metered][:count])
