"""A campus's daily loads, with gaps filled and the effect of set-point tests removed."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from flexedge.arrays import Bools, Floats, filled, known_mean, ratio

_FILLING_ROUNDS = 20


@dataclass(frozen=True)
class DailyLoads:
    #: Ascending. At least one building has a load on each.
    dates: list[date]
    #: [days, buildings], unknown where a building has no row.
    kwh: Floats
    #: [days, buildings]: whether the set point was raised.
    raised: Bools
    #: Whether the load is thermal energy, not electricity.
    thermal: bool

    def usual(self, beta: Floats) -> Floats:
        """What each building would have drawn on each day with its usual set point.

        A gap is filled with the building's typical load, scaled by the others' that day. As 0, it
        would hide a peak.
        """
        kwh = self.kwh * np.exp(-beta * self.raised)
        known = ~np.isnan(kwh)
        size = known_mean(kwh, axis=0)
        for _ in range(_FILLING_ROUNDS):
            level = filled(ratio(np.nansum(kwh, axis=1), known @ size), 1.0)
            size = filled(ratio(np.nansum(kwh, axis=0), level @ known))
        return filled(kwh, np.outer(level, size))
