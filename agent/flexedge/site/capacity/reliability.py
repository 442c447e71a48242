"""How often the building fails to carry an event out, as against how much it can move."""

import numpy as np

from flexedge.arrays import Floats
from flexedge.stats import draws

#: A miss counts half once this many events have followed it.
_HALF_LIFE_EVENTS = 10
#: As if so many events had gone well before the first.
_ASSUMED_EVENTS = 2
_MOST_EVENTS = 60


class Reliability:
    def __init__(self, missed: list[bool] | None = None) -> None:
        #: For each event, oldest first.
        self.missed = missed or []

    def learn(self, missed: bool) -> None:
        self.missed = [*self.missed[1 - _MOST_EVENTS :], missed]

    def miss_chance(self) -> float:
        weights = 0.5 ** (np.arange(len(self.missed))[::-1] / _HALF_LIFE_EVENTS)
        return float(weights @ np.array(self.missed) / (weights.sum() + _ASSUMED_EVENTS))

    def apply(self, delivered_kw: Floats) -> Floats:
        """Draws of delivery, with nothing delivered in the share that is missed."""
        if not any(self.missed):
            return delivered_kw
        # Shifted, so that these are not the draws in which the controls ignore the signal.
        is_missed = np.roll(draws.outcome_mask(np.full(draws.COUNT, self.miss_chance())), 1)
        return np.asarray(delivered_kw * ~is_missed)
