"""The expected baseline, thermal drive and time of day for an event at each possible start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, sliding_mean
from flexedge.site.context import ForecastContext
from flexedge.site.events.log import PAIRED_S
from flexedge.stats import draws
from flexedge.stats.quantiles import MEDIAN, spread
from flexedge.timeline.grid import DAY_S, HOUR_S


@dataclass(frozen=True)
class EventConditions:
    """One row for each start, averaged over the event that would follow."""

    #: The baseline, as [starts, QUANTILES].
    quantiles_kw: Floats
    drive_c: Floats
    #: The local hour at the event's middle.
    hour: Floats
    working: Bools
    #: Whether the building is still recovering from another event.
    recovering: Bools
    time: Ints
    #: How far outdoors lies beyond the set point, on the side that the plant works against.
    gap_c: Floats
    #: The step of a booked event that ends just then: positive if it absorbs, and so charges.
    charged_c: Floats

    def lead_in_c(self, sheds: bool) -> Floats:
        """The step of a booked event that would prepare the building for this one."""
        return np.maximum(self.charged_c if sheds else -self.charged_c, 0)

    @cached_property
    def load_kw(self) -> Floats:
        """Draws of the baseline, as [starts, draws]."""
        return draws.from_quantiles(self.quantiles_kw)

    @property
    def median_kw(self) -> Floats:
        return self.quantiles_kw[:, MEDIAN]

    @cached_property
    def spread_kw(self) -> Floats:
        """From the quartiles, since the tails mostly reflect unannounced days off. Never zero."""
        return np.maximum(spread(self.quantiles_kw, 0.5), 1e-6)


def over_events(values: Floats, context: ForecastContext, duration_s: int) -> Floats:
    """The mean over an event from each start whose event ends inside the horizon."""
    return sliding_mean(values, -(-duration_s // context.forecast.step_s))


def conditions_at(context: ForecastContext, duration_s: int, starts: Ints) -> EventConditions:
    """For events that start at these steps of the forecast."""
    thermal, outlook, calendar = context.thermal, context.outlook, context.history.calendar
    # Averaging quantiles assumes fully correlated errors within an event, which is conservative.
    load_kw = over_events(context.forecast.quantiles, context, duration_s)[starts]
    drive_c = thermal.drive_c(
        outlook.outdoor_temp_c, outlook.setpoint_c, outlook.solar_wm2, outlook.occupancy
    )
    times = context.forecast.times[starts]
    middles = calendar.local(times + duration_s // 2)
    recovering = np.zeros(len(times), dtype=bool)
    for event in context.events.unverified():
        recovering |= (times >= event.end_s) & (times < event.end_s + context.events.rebound_s)
    charged_c, sign = np.zeros(len(times)), -1 if thermal.cooling else 1
    for event in context.events.events():
        if times[0] - PAIRED_S <= event.end_s <= times[-1]:
            is_next = (times >= event.end_s) & (times <= event.end_s + PAIRED_S)
            charged_c[is_next] = sign * event.setpoint_change_c
    gap_c = sign * (outlook.setpoint_c - outlook.outdoor_temp_c)
    return EventConditions(
        quantiles_kw=load_kw + thermal.export_kw,
        drive_c=over_events(drive_c, context, duration_s)[starts],
        hour=middles % DAY_S / HOUR_S,
        working=calendar.working(middles // DAY_S),
        recovering=recovering,
        time=times,
        gap_c=over_events(gap_c, context, duration_s)[starts],
        charged_c=charged_c,
    )
