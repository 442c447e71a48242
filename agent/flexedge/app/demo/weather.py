"""Synthetic weather as a function of time, so that forecasts can be made from it too."""

import math
import random
from typing import NamedTuple

from flexedge.timeline.grid import DAY_S, HOUR_S

# Fronts and cloud are sums of waves whose periods never line up.
_FRONT_DAYS = (2.3, 4.1, 6.7, 11.3)
_CLOUD_DAYS = (0.37, 1.3, 3.1, 5.3)


class Climate(NamedTuple):
    mean_c: float
    #: From the day's mean to its afternoon peak.
    swing_c: float
    daylight_h: float
    noon_wm2: float


SUMMER = Climate(mean_c=26.5, swing_c=4.5, daylight_h=14.5, noon_wm2=880)
WINTER = Climate(mean_c=-2.0, swing_c=3.0, daylight_h=9.0, noon_wm2=380)


class Weather:
    """One endless season. Times are seconds since 1970 on the local clock."""

    def __init__(self, climate: Climate, seed: int = 0) -> None:
        self._climate = climate
        draw = random.Random(seed)
        self._fronts = [(days, draw.uniform(0, math.tau)) for days in _FRONT_DAYS]
        self._clouds = [(days, draw.uniform(0, math.tau)) for days in _CLOUD_DAYS]

    def outdoor_c(self, local_s: float) -> float:
        daily = math.cos(math.tau * (local_s / HOUR_S - 15) / 24)
        front_c = 4 * _waves(self._fronts, local_s)
        return self._climate.mean_c + self._climate.swing_c * daily + front_c

    def solar_wm2(self, local_s: float) -> float:
        from_noon = (local_s % DAY_S / HOUR_S - 12.5) / self._climate.daylight_h
        if abs(from_noon) >= 0.5:
            return 0.0
        clearness = min(1.0, 0.75 + 0.5 * _waves(self._clouds, local_s))
        return self._climate.noon_wm2 * math.cos(math.pi * from_noon) * clearness


def _waves(waves: list[tuple[float, float]], local_s: float) -> float:
    """Between -1 and 1."""
    turn = math.tau * local_s / DAY_S
    return sum(math.sin(turn / days + phase) for days, phase in waves) / len(waves)
