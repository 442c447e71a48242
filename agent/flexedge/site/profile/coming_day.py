"""The coming day's load by hour and end use, and its flexible share.

That share is the current peak-load reduction potential (CPLRP) of Li et al., eq. 3.
"""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean, ratio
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


def coming_day(
    history: History, forecast: Forecast, hvac_share: float, shown_kw: Floats
) -> ComingDay:
    """The load signal from its forecast, and the other end uses from the latest like days.

    On a whole meter, the HVAC has at least `shown_kw`, which is for the forecast's first steps.
    """
    start = history.grid.hourly.floor(forecast.start)
    forecast_kw = _by_hour(forecast.times - start, forecast.median)
    hours = start + HOUR_S * np.arange(len(forecast_kw))
    # Yesterday comes last, for a site that has not seen a like day yet.
    earlier = np.vstack([history.like_times(hours, _LIKE_DAYS), hours - DAY_S])

    def past(signal: str) -> Floats:
        return sampled_means(history, signal, earlier)

    ev_kw = filled(_usual(past("ev_kw")))
    if forecast.signal != "hvac_kw":
        by_step_kw = np.append(shown_kw, np.full(len(forecast.times) - len(shown_kw), np.nan))
        hvac_kw = np.fmax(hvac_share * forecast_kw, _by_hour(forecast.times - start, by_step_kw))
        hvac_kw = np.minimum(hvac_kw, forecast_kw - ev_kw)
        return ComingDay(start, hvac_kw, ev_kw, forecast_kw)
    rest_kw = _usual(past("total_kw") - past("hvac_kw"))
    total_kw = None if np.isnan(rest_kw).all() else forecast_kw + rest_kw
    return ComingDay(start, forecast_kw, ev_kw, total_kw)


def cplrp(day: ComingDay, settings: ProfileSettings) -> tuple[float, Floats]:
    """The weighted shares of HVAC and EV charging in the day's energy, and in each hour's."""
    if day.total_kw is None:
        return np.nan, day.hvac_kw * np.nan
    hvac_kw, ev_kw = np.maximum(day.hvac_kw, 0), np.maximum(day.ev_kw, 0)
    # Solar panels can push the meter below the loads behind it.
    total_kw = np.maximum(day.total_kw, hvac_kw + ev_kw)
    flexible_kw = settings.hvac_weight * hvac_kw + settings.ev_weight * ev_kw
    return float(ratio(np.nansum(flexible_kw), np.nansum(total_kw))), ratio(flexible_kw, total_kw)


def _by_hour(offsets_s: Ints, load_kw: Floats) -> Floats:
    hour = offsets_s // HOUR_S
    return ratio(np.bincount(hour, filled(load_kw)), np.bincount(hour, ~np.isnan(load_kw)))[:_HOURS]


def _usual(days: Floats) -> Floats:
    by_hour = filled(known_mean(days[:-1], axis=0), days[-1])
    return filled(by_hour, known_mean(by_hour))
