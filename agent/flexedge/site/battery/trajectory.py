"""The indoor temperature's displacement from nominal, now and ahead, with no new request."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.messages.event import Event
from flexedge.site.battery.charge import Band, charging_sign
from flexedge.site.battery.conditions import conditions
from flexedge.site.battery.nominal import Nominal
from flexedge.site.context import ForecastContext
from flexedge.timeline.grid import HOUR_S

#: δ of Scharnhorst et al., eq. 8: a displacement within this, or within twice the nominal
#: temperature's error, counts as none.
_LEAST_THRESHOLD_C = 0.2
_UNEXPLAINED_DOUBT = 2.0
#: Until the nominal temperature is learned, it is the latest reading, with this error.
_UNLEARNED_ERROR_C = 1.0
#: The floor on the headroom that a displacement is divided by; in a setback it can be near zero.
_LEAST_ROOM_C = 1.0


def threshold_c(error_c: float) -> float:
    return max(2 * error_c, _LEAST_THRESHOLD_C)


@dataclass(frozen=True)
class Trajectory:
    """Arrays have a value for each step of the forecast."""

    band: Band
    indoor_c: float
    nominal_c: Floats
    error_c: Floats
    #: Charge above the nominal at each start, in degrees; negative when depleted.
    displaced_c: Floats
    #: The part of `displaced_c` that is too large to be an error of the nominal temperature.
    sure_c: Floats

    def readiness(self) -> tuple[Floats, Floats]:
        """The available share of the usual headroom to shed and to absorb, at most 1."""
        stored_c = self.band.stored_c(self.nominal_c)
        shed = 1 + self.sure_c / np.maximum(stored_c, _LEAST_ROOM_C)
        absorb = 1 - self.sure_c / np.maximum(self.band.width_c - stored_c, _LEAST_ROOM_C)
        return np.clip(shed, 0, 1), np.clip(absorb, 0, 1)


def project_trajectory(
    context: ForecastContext, band: Band, nominal: Nominal | None, recovery_per_h: float
) -> Trajectory | None:
    """None with no indoor temperature from the last hour."""
    history, forecast = context.history, context.forecast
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
        when = conditions(history, measured, forecast.start, context.outlook)
        nominal_c, error_c = nominal.indoor_c(when), nominal.error_c(when)
    # Eq. 5 without requests: what is displaced now fades, and events displace it anew.
    times, sign = forecast.times, charging_sign(band.cooling)
    found_c = sign * (indoor_c - nominal_c[0]) * _left(times, forecast.start, recovery_per_h)
    booked_c = sign * _moved_by(context.events.events(), times, recovery_per_h)
    # A displacement that no event explains must pass a higher threshold.
    doubt = 1.0 if history.disturbed(np.array([measured]))[0] else _UNEXPLAINED_DOUBT
    sure_c = _beyond(found_c, doubt * threshold_c(float(error_c[0])))
    sure_c += _beyond(booked_c, _LEAST_THRESHOLD_C)
    return Trajectory(
        band, indoor_c, nominal_c[-steps:], error_c[-steps:], found_c + booked_c, sure_c
    )


def _left(times: Ints, since: int, recovery_per_h: float) -> Floats:
    """The share of a displacement that is left at each time."""
    return np.exp(-recovery_per_h * np.maximum(times - since, 0) / HOUR_S)


def _moved_by(events: Iterable[Event], times: Ints, recovery_per_h: float) -> Floats:
    """A running or announced event moves the temperature that the building returns to."""
    now, moved_c = int(times[0]), np.zeros(len(times))
    for event in events:
        if event.end_s > now and event.start_s < times[-1]:
            since_start = _left(times, max(event.start_s, now), recovery_per_h)
            since_end = _left(times, event.end_s, recovery_per_h)
            moved_c += event.setpoint_change_c * (since_end - since_start)
    return moved_c


def _beyond(displaced_c: Floats, doubt_c: float) -> Floats:
    """A dead band: zero up to `doubt_c`, unchanged from twice that, and linear in between."""
    size_c = np.abs(displaced_c)
    return np.asarray(np.sign(displaced_c) * np.clip(2 * (size_c - doubt_c), 0, size_c))
