"""A campus's plan: each year's daily loads with and without events."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge_export.planning.effects import Effects, Reduced, reduced
from flexedge_export.planning.loads import DailyLoads
from flexedge_export.planning.peaks import EquivalentBattery, peak_cut


class Interval(NamedTuple):
    least: float
    expected: float
    most: float


@dataclass(frozen=True)
class Year:
    """The campus's kWh on each day of a calendar year that has any."""

    dates: list[date]
    #: [days, buildings]
    by_building: Floats
    reduced: Reduced
    #: The half-width of an interval, in standard errors.
    reach: float

    @cached_property
    def usual(self) -> Floats:
        return np.asarray(self.by_building.sum(axis=1))

    @property
    def number(self) -> int:
        return self.dates[0].year

    @property
    def peak(self) -> float:
        return float(self.usual.max())

    @property
    def peak_date(self) -> date:
        return self.dates[self.usual.argmax()]

    def bounds(self, with_transfer: bool = True) -> tuple[Floats, Floats, Floats]:
        """The reduced load at its highest, as expected, and at its lowest."""
        load = self.reduced.load
        margin = self.reach * (self.reduced.se if with_transfer else self.reduced.noise_se)
        return load + margin, load, np.maximum(load - margin, 0)

    def peak_day_reduction(self, with_transfer: bool = True) -> Interval:
        day = self.usual.argmax()
        return Interval(*(self.peak - float(load[day]) for load in self.bounds(with_transfer)))

    def peak_cut(self, event_days: int) -> Interval:
        return Interval(*(peak_cut(self.usual, load, event_days) for load in self.bounds()))


@dataclass(frozen=True)
class CampusPlan:
    effects: Effects
    loads: DailyLoads
    years: list[Year]
    event_days: int
    confidence: float
    battery: EquivalentBattery
    #: Each building's usual kWh on the campus's highest day.
    peak_day_kwh: Floats

    @property
    def design_year(self) -> Year:
        """The year with the highest daily load, which the plant must be sized for."""
        return max(self.years, key=lambda year: year.peak)

    def extreme_loads(self) -> list[Floats]:
        """The design year's reduced load by each of `Effects.extremes`."""
        return [self.design_year.by_building @ np.exp(beta) for beta in self.effects.extremes()]

    @property
    def reach(self) -> float:
        return self.years[0].reach


def make_plan(
    effects: Effects,
    loads: DailyLoads,
    event_days: int,
    confidence: float,
    battery: EquivalentBattery,
) -> CampusPlan:
    usual = loads.usual(effects.beta)
    reach = NormalDist().inv_cdf((1 + confidence) / 2)
    numbers = np.array([day.year for day in loads.dates])
    years = [
        Year(
            [day for day in loads.dates if day.year == number],
            usual[numbers == number],
            reduced(usual[numbers == number], effects),
            reach,
        )
        for number in np.unique(numbers)
    ]
    peak_day = usual[usual.sum(axis=1).argmax()]
    return CampusPlan(effects, loads, years, event_days, confidence, battery, peak_day)
