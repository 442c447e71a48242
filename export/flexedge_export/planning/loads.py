"""A campus's daily loads, with their gaps filled and any experiment undone."""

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
    #: Whether the load is heat that was moved, and not electricity.
    thermal: bool

    def usual(self, beta: Floats) -> Floats:
        """What each building would have drawn on each day with its usual set point.

        A gap becomes the building's size times the day's level among the others. Left as 0, it
        would hide a peak.
        """
        kwh = self.kwh * np.exp(-beta * self.raised)
        known = ~np.isnan(kwh)
        size = known_mean(kwh, axis=0)
        for _ in range(_FILLING_ROUNDS):
            level = filled(ratio(np.nansum(kwh, axis=1), known @ size), 1.0)
            size = filled(ratio(np.nansum(kwh, axis=0), level @ known))
        return filled(kwh, np.outer(level, size))
