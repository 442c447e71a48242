"""Where the building is now, and where it is headed if no new request comes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.battery.charge import Band, charging_sign
from flexedge.battery.conditions import conditions
from flexedge.battery.nominal import Nominal
from flexedge.messages.event import Event
from flexedge.situation import Situation
from flexedge.timeline.grid import HOUR_S

#: δ of eq. 8: a displacement within this, or within twice the nominal's error, is no displacement.
_LEAST_THRESHOLD_C = 0.2
#: Until the nominal temperature is learned, it is today's, give or take this.
_UNLEARNED_ERROR_C = 1.0
#: Where the usual room is less than this, as in a setback, a displacement is set against this.
_LEAST_ROOM_C = 1.0


def threshold_c(error_c: float) -> float:
    return max(2 * error_c, _LEAST_THRESHOLD_C)


@dataclass(frozen=True)
class Course:
    """Arrays have a value for each step of the forecast."""

    band: Band
    indoor_c: float
    nominal_c: Floats
    error_c: Floats
    #: Charge above the nominal at each start, in degrees; negative when depleted.
    displaced_c: Floats
    #: How much of that could be the nominal's own error.
    threshold_c: float

    def readiness(self) -> tuple[Floats, Floats]:
        """The share of the usual room to shed and to absorb that is there, at most 1."""
        # Doubling what exceeds the threshold makes up for it by twice the threshold, with no jump.
        size_c = np.abs(self.displaced_c)
        sure_c = np.sign(self.displaced_c) * np.clip(2 * (size_c - self.threshold_c), 0, size_c)
        stored_c = self.band.stored_c(self.nominal_c)
        shed = 1 + sure_c / np.maximum(stored_c, _LEAST_ROOM_C)
        absorb = 1 - sure_c / np.maximum(self.band.width_c - stored_c, _LEAST_ROOM_C)
        return np.clip(shed, 0, 1), np.clip(absorb, 0, 1)


def plot_course(
    situation: Situation, band: Band, nominal: Nominal | None, recovery_per_h: float
) -> Course | None:
    """None with no indoor temperature from the last hour."""
    history, forecast = situation.history, situation.forecast
    recent_c = history.series("indoor_temp_c", forecast.start - HOUR_S, forecast.start)
    known = np.flatnonzero(~np.isnan(recent_c))
    if not len(known):
        return None
    indoor_c = float(recent_c[known[-1]])
    measured = forecast.start - HOUR_S + int(known[-1]) * forecast.step_s
    steps = len(forecast.times)
    if nominal is None:
        nominal_c, error_c = np.full(steps, indoor_c), np.full(steps, _UNLEARNED_ERROR_C)
    else:
        when = conditions(history, measured, forecast.start, situation.outlook)
        nominal_c, error_c = nominal.indoor_c(when), nominal.error_c(when)
    moved_c = _relax(
        indoor_c - nominal_c[0], forecast.times, situation.events.events(), recovery_per_h
    )
    return Course(
        band,
        indoor_c,
        nominal_c[-steps:],
        error_c[-steps:],
        charging_sign(band.cooling) * moved_c,
        threshold_c(float(error_c[0])),
    )


def _relax(moved_c: float, times: Ints, events: Iterable[Event], rate_per_h: float) -> Floats:
    """Eq. 5 without requests. A running or announced event moves what the building returns to."""
    now = int(times[0])

    def left_since(time: int) -> Floats:
        return np.exp(-rate_per_h * np.maximum(times - time, 0) / HOUR_S)

    course_c = moved_c * left_since(now)
    for event in events:
        if event.end_s > now and event.start_s < times[-1]:
            reached = left_since(event.end_s) - left_since(max(event.start_s, now))
            course_c += event.setpoint_change_c * reached
    return course_c
