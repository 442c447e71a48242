"""The coming day's load by hour and end use, and its flexible share.

That share is the current peak-load reduction potential (CPLRP) of Li et al., eq. 3.
"""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, filled, known_mean, ratio
from flexedge.config.profile import ProfileSettings
from flexedge.site.baseline.forecast import Forecast
from flexedge.site.profile.hours import sampled_means
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_HOURS = 24
_LIKE_DAYS = 5


@dataclass(frozen=True)
class ComingDay:
    """Expected kW for each hour, from the one that starts at `start`."""

    start: int
    hvac_kw: Floats
    ev_kw: Floats
    #: None where nothing meters the whole building.
    total_kw: Floats | None

    @property
    def load_kw(self) -> Floats:
        """As much of the building's load as is known."""
        return self.hvac_kw + self.ev_kw if self.total_kw is None else self.total_kw


def coming_day(history: History, forecast: Forecast, hvac_share: float) -> ComingDay:
    """The load signal from its forecast, and the other end uses from the latest like days."""
    start = history.grid.hourly.floor(forecast.start)
    forecast_kw = _by_hour(forecast, start)
    hours = start + HOUR_S * np.arange(len(forecast_kw))
    # Yesterday comes last, for a site that has not seen a like day yet.
    earlier = np.vstack([history.like_times(hours, _LIKE_DAYS), hours - DAY_S])

    def past(signal: str) -> Floats:
        return sampled_means(history, signal, earlier)

    ev_kw = filled(_usual(past("ev_kw")))
    if forecast.signal != "hvac_kw":
        hvac_kw = np.minimum(hvac_share * forecast_kw, forecast_kw - ev_kw)
        return ComingDay(start, hvac_kw, ev_kw, forecast_kw)
    rest_kw = _usual(past("total_kw") - past("hvac_kw"))
    total_kw = None if np.isnan(rest_kw).all() else forecast_kw + rest_kw
    return ComingDay(start, forecast_kw, ev_kw, total_kw)


def cplrp(day: ComingDay, settings: ProfileSettings) -> float | None:
    """The weighted shares of HVAC and EV charging in the day's energy."""
    if day.total_kw is None:
        return None
    hvac_kw, ev_kw = np.maximum(day.hvac_kw, 0), np.maximum(day.ev_kw, 0)
    # Solar panels can push the meter below the loads behind it.
    total_kwh = np.nansum(np.maximum(day.total_kw, hvac_kw + ev_kw))
    flexible_kwh = np.nansum(settings.hvac_weight * hvac_kw + settings.ev_weight * ev_kw)
    return float(flexible_kwh / total_kwh) if total_kwh > 0 else None


def _by_hour(forecast: Forecast, start: int) -> Floats:
    hour = (forecast.times - start) // HOUR_S
    known = ~np.isnan(forecast.median)
    return ratio(np.bincount(hour, filled(forecast.median)), np.bincount(hour, known))[:_HOURS]


def _usual(days: Floats) -> Floats:
    by_hour = filled(known_mean(days[:-1], axis=0), days[-1])
    return filled(by_hour, known_mean(by_hour))
