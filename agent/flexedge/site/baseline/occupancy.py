"""What an unusual turnout says of the hours ahead, as terms for the online correction."""

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.site.baseline.days import HORIZON_H
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History

OCCUPANCY_TERMS = 3
_LIKE_DAYS = 8
#: Once today's squared occupancy adds up to this, the load has shown half of the turnout.
_HALF_SHOWN = 0.3


def occupancy_terms(history: History, origin: int) -> Floats:
    """[HORIZON_H, OCCUPANCY_TERMS], as shares of a full building, so any unit will do.

    The first two are today's turnout through its day: what the load cannot have shown yet, and what
    it has, unless it lags. The third is yesterday's at the same hour, which the model sees only in
    the load, and cannot tell from a change of weather.
    """
    terms = np.zeros((HORIZON_H, OCCUPANCY_TERMS))
    if not history.has("occupancy", 24 * HOUR_S):
        return terms
    history, hours = history.until(origin), origin + HOUR_S * np.arange(-24, HORIZON_H)
    alike = history.like_times(hours, _LIKE_DAYS)
    usual = known_mean(history.hourly_at("occupancy", alike.ravel()).reshape(alike.shape), axis=0)
    week = history.hourly("occupancy", origin - 168 * HOUR_S, origin)
    if not (full := np.fmax.reduce(np.append(usual, week))) > 0:
        return terms
    departure, usual = filled(week[-24:] - usual[:24]) / full, filled(usual) / full
    days = history.calendar.days(hours)
    # Days off differ among themselves, as Saturday from Sunday, in ways that the model knows.
    is_working = history.calendar.working(days)
    is_today = (days == days[24]) & is_working
    so_far = usual[:24] * is_today[:24]
    turnout = so_far @ departure / (so_far @ so_far + 0.02)
    shown = so_far @ so_far / (so_far @ so_far + _HALF_SHOWN)
    terms[:, :2] = np.outer(turnout * (usual * is_today)[24:], (1 - shown, shown))
    terms[:24, 2] = departure * is_working[:24] * is_working[24:48]
    return terms
