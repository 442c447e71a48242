"""Which holidays a building keeps. A calendar only says which it might."""

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, ratio
from flexedge.timeline.calendar import Calendar

#: Public holidays on which offices of the state close, and most other buildings do not.
_LESSER = {"US": ("Columbus Day", "Veterans Day", "Washington's Birthday", "Presidents")}
#: A holiday was worked if its load went this far from that of days off to that of working days.
_WORKED = 0.6
#: A part of a day is judged once it holds this share of what tells the two kinds apart.
_TELLING = 0.3


def lesser_holidays(calendar: Calendar, days: Ints, closed: Bools) -> Bools:
    lesser = np.zeros(len(days), dtype=bool)
    for place in np.flatnonzero(closed):
        if holiday := calendar.holiday(int(days[place])):
            country, name = holiday
            lesser[place] = any(part in name for part in _LESSER.get(country, ()))
    return lesser


def holidays_worked(
    load: Floats, working: Bools, closed: Bools, lesser: Bools
) -> tuple[Bools, Floats]:
    """Which closed days count as working days, given the load as [days, 24], and the precedents.

    A day that has shown its load is judged by it. A lesser holiday that has not follows the one
    before it, or else counts as worked. A precedent is 1 if the last closed day of the same
    standing was worked, -1 if it was kept, and 0 if none is known.
    """
    worked, precedents = np.zeros(len(load), dtype=bool), np.zeros(len(load))
    last = {True: 0.0, False: 0.0}
    known, values = ~np.isnan(load), filled(load)
    kinds = np.array([working, ~working & ~closed])
    for day in np.flatnonzero(closed):
        standing = bool(lesser[day])
        precedents[day] = last[standing]
        worked[day] = standing and last[standing] >= 0
        if known[day].any():
            weights = kinds * 0.87 ** np.abs(np.arange(len(load)) - day)
            busy, idle = ratio(weights @ values, weights @ known)
            contrast = filled(busy - idle)
            seen = contrast**2 @ known[day]
            if seen > _TELLING * contrast @ contrast:
                worked[day] = filled(load[day] - idle) @ contrast > _WORKED * seen
                last[standing] = 1.0 if worked[day] else -1.0
    return worked, precedents
