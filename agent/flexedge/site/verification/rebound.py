"""How the load comes back after an event, which ties down the end of its counterfactual.

The rebound is a share of what was delivered, and soon small. So where the load afterwards is far
from the counterfactual plus that share, the counterfactual was off during the event too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.site.events.outcome import Outcome
from flexedge.timeline.grid import HOUR_S, Grid

# In simulated buildings: the rebound of a one-hour event at its end, and the hours in which it
# fades; how it grows with the event's length; and the same for how far buildings differ in it.
_SHARE, _FADE_H, _LENGTH_POWER = -0.33, 1.05, 0.65
_DOUBT, _DOUBT_FADE_H, _LEAST_DOUBT = 0.55, 0.8, 0.04
#: The simulated buildings count as so many of the site's own events.
_ASSUMED_EVENTS = 3
_MOST_EVENTS = 20
_LEAST_SIGMAS = 2


@dataclass(frozen=True)
class ExpectedRebound:
    """For each step after the event: the change in load over the event's mean change."""

    share: Floats
    doubt: Floats

    @classmethod
    def of(
        cls, earlier: Sequence[Outcome], grid: Grid, duration_s: int, steps: int, release_s: int
    ) -> "ExpectedRebound":
        """`earlier` events went the same way. Zones that return in turns do so over `release_s`."""
        after_h = (grid.step_s * (np.arange(steps) + 0.5) - release_s) / HOUR_S
        usual = _SHARE * np.exp(-np.maximum(after_h, 0) / _FADE_H) * (after_h > 0)
        doubt = _DOUBT * np.exp(-np.maximum(after_h, 0) / _DOUBT_FADE_H)
        seen = np.array(
            [usual * np.nan, *(_shares(o, grid, steps) for o in earlier[-_MOST_EVENTS:])]
        )
        count = _ASSUMED_EVENTS + (~np.isnan(seen)).sum(axis=0)
        share = usual + filled(seen - usual).sum(axis=0) / count
        variance = (_ASSUMED_EVENTS * doubt**2 + (filled(seen - share) ** 2).sum(axis=0)) / count
        growth = _growth(duration_s)
        return cls(growth * share, growth**0.5 * (np.sqrt(variance) + _LEAST_DOUBT))


def _growth(duration_s: int) -> float:
    return float((duration_s / HOUR_S) ** _LENGTH_POWER)


def _shares(outcome: Outcome, grid: Grid, steps: int) -> Floats:
    """As after an event of one hour; unknown unless its delivery was clear."""
    event, shares = outcome.event, np.full(steps, np.nan)
    delivered_kw = outcome.delivered_kw or 0.0
    if delivered_kw > _LEAST_SIGMAS * (outcome.error_kw or 0.0):
        during = len(grid.starts(grid.floor(event.start_s), event.end_s))
        after_kw = outcome.change_kw[during:][:steps] * (-1 if outcome.sheds else 1)
        shares[: len(after_kw)] = after_kw / delivered_kw / _growth(event.duration_s)
    return shares.clip(-2, 1)
