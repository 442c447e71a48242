"""The conditions that an event would meet, for each start."""

import numpy as np

from flexedge.arrays import Floats, Ints, sliding_mean
from flexedge.site.capacity.calls import Conditions
from flexedge.site.context import Situation
from flexedge.timeline.grid import DAY_S, HOUR_S


def over_events(values: Floats, situation: Situation, duration_s: int) -> Floats:
    """The mean over an event from each start whose event ends inside the horizon."""
    return sliding_mean(values, -(-duration_s // situation.forecast.step_s))


def conditions_at(situation: Situation, duration_s: int, starts: Ints) -> Conditions:
    """For events that start at these steps of the forecast."""
    thermal, outlook, calendar = situation.thermal, situation.outlook, situation.history.calendar
    # Averaging quantiles takes the errors within an event to move together, which errs wide.
    load_kw = over_events(situation.forecast.quantiles, situation, duration_s)[starts]
    drive_c = thermal.drive_c(
        outlook.outdoor_temp_c, outlook.setpoint_c, outlook.solar_wm2, outlook.occupancy
    )
    times = situation.forecast.times[starts]
    middles = calendar.local(times + duration_s // 2)
    recovering = np.zeros(len(times), dtype=bool)
    for event in situation.events.unverified():
        recovering |= (times >= event.end_s) & (times < event.end_s + situation.events.rebound_s)
    return Conditions(
        quantiles_kw=load_kw + thermal.export_kw,
        drive_c=over_events(drive_c, situation, duration_s)[starts],
        hour=middles % DAY_S / HOUR_S,
        working=calendar.working(middles // DAY_S),
        recovering=recovering,
    )
