"""How the load follows outdoor temperature and price, which Li et al. name but do not define.

Each hour is compared only with the same hour of like days, so that the building's schedule, which
also follows the sun and the tariff, is not taken for a response.
"""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, ratio
from flexedge.site.profile.hours import sampled_means
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_SPAN_S = 28 * DAY_S
_LEAST_HOURS = 7 * 24
# What must be left of a driver's variation, once the schedule and the weather are taken out.
_LEAST_SPREAD_C = 0.3
_LEAST_PRICE_SPREAD = 0.02
# In median absolute deviations; this is over three standard deviations of a normal distribution.
_ODD_DAY = 5


@dataclass(frozen=True)
class Sensitivity:
    #: Per cent more load for each °C more.
    temperature: float | None
    #: Per cent less load for each per cent more in price.
    price: float | None


def sensitivity(history: History, signal: str, end: int) -> Sensitivity:
    """Over the four weeks before the hour boundary `end`, without events and their rebounds."""
    hours = np.arange(end - _SPAN_S, end, HOUR_S)
    load, outdoor_c, price = (
        sampled_means(history, name, hours) for name in (signal, "outdoor_temp_c", "price")
    )
    slots = history.calendar.slots(hours)
    load[_on_odd_days(load, slots, history.calendar.days(hours))] = np.nan
    temperature = _slope(load, outdoor_c, [], slots, _LEAST_SPREAD_C)

    by_price = None
    price_level = np.abs(price[~np.isnan(price)])
    if price_level.any():
        # Prices are high in both hot and cold hours; the squared term controls for both.
        weather = [] if temperature is None else [outdoor_c, outdoor_c**2]
        by_price = _slope(load, -price / price_level.mean(), weather, slots, _LEAST_PRICE_SPREAD)
    return Sensitivity(None if temperature is None else 100 * temperature, by_price)


def _on_odd_days(load: Floats, slots: Ints, days: Ints) -> Bools:
    """The hours of outlier days: one unlisted closure would outweigh four weeks of weather."""
    known = ~np.isnan(load)
    if not known.any():
        return known
    days = days - days[0]
    usual = ratio(np.bincount(slots, filled(load)), np.bincount(slots, known))[slots]
    excess = ratio(np.bincount(days, filled(load - usual)), np.bincount(days, known))
    seen = ~np.isnan(excess)
    distance = np.abs(excess - np.median(excess[seen]))
    return np.asarray(distance[days] > _ODD_DAY * np.median(distance[seen]))


def _slope(
    load: Floats, driver: Floats, controls: list[Floats], slots: Ints, least_spread: float
) -> float | None:
    """The share of the mean load that a unit of `driver` adds, within each slot of the schedule."""
    table = np.array([load, driver, *controls])
    known = ~np.isnan(table).any(axis=0)
    if known.sum() < _LEAST_HOURS:
        return None
    table, slots = table[:, known], slots[known]
    level = np.abs(table[0]).mean()
    counts = np.bincount(slots)[slots]
    table = np.array([row - np.bincount(slots, row)[slots] / counts for row in table])
    change, own, others = table[0], table[1], table[2:].T
    if controls:
        own = own - others @ np.linalg.lstsq(others, own)[0]
    if level == 0 or own.std() < least_spread:
        return None
    return float(own @ change / (own @ own) / level)
