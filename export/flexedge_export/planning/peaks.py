"""Load duration curves, the peak that event days cut, and a battery that would do the same."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats


def with_events(usual: Floats, reduced: Floats, event_days: int) -> Floats:
    """Each day's load with events on the highest days, in the order of the usual load."""
    order = np.argsort(-usual, kind="stable")
    return np.where(np.arange(len(usual)) < event_days, reduced[order], usual[order])


def peak_cut(usual: Floats, reduced: Floats, event_days: int) -> float:
    """The fall in the peak. The new peak is on an event day, or the highest day without one."""
    return float(usual.max() - with_events(usual, reduced, event_days).max())


def days_needed(usual: Floats, reduced: Floats) -> int:
    """The number of event days beyond which the peak falls no further."""
    return int((usual > reduced.max()).sum())


@dataclass(frozen=True)
class EquivalentBattery:
    #: The kWh of the load that a kWh of electricity serves: 1 where the load is electricity.
    cop: float
    efficiency: float
    cost_per_kwh: float

    def capacity_kwh(self, cut_kwh: float) -> float:
        return max(cut_kwh, 0.0) / self.cop / self.efficiency

    def cost(self, cut_kwh: float) -> float:
        return self.capacity_kwh(cut_kwh) * self.cost_per_kwh
