"""The building as one resistance and one capacitance, in the HVAC's electric kW."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, known_mean
from flexedge.config.site import SiteSettings
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import History

USUAL_HVAC_SHARE = 0.35
_USUAL_DRIVE_C = 10.0
_USUAL_TIME_CONSTANT_H = 4.0


@dataclass(frozen=True)
class Thermal:
    cooling: bool
    #: The part of the forecast signal that is HVAC: 1 where the HVAC has its own meter.
    hvac_share: float
    #: Steady HVAC power for each degree between indoors and outdoors.
    conductance_kw_per_c: float
    #: HVAC energy that moves the indoor temperature one degree.
    storage_kwh_per_c: float
    #: The most that the HVAC has been seen to draw.
    max_kw: float
    #: Whether the site's own data gave the conductance, or it is a usual value.
    fitted: bool


def steady_share(
    outdoor_c: Floats, setpoint_c: Floats, step_c: float, cooling: bool, gains_c: float = 0.0
) -> Floats:
    """The share of HVAC load that a set-point step moves in steady state (Jiang et al., eq. 6, 7).

    Gains lower the balance point. Where the drive is smaller than the step, all the load goes.
    """
    drive_c = (outdoor_c + gains_c - setpoint_c) * (1 if cooling else -1)
    return np.asarray(step_c / np.maximum(drive_c, step_c))


def fit_thermal(history: History, now: int, site: SiteSettings) -> Thermal | None:
    signal = history.load_signal()
    if signal is None:
        return None
    share = 1.0 if signal == "hvac_kw" else USUAL_HVAC_SHARE
    hvac = share * history.normal(signal, now - 28 * DAY_S, now)
    if np.isnan(hvac).all():
        return None
    outdoor_c = known_mean(history.series("outdoor_temp_c", now - 7 * DAY_S, now))
    cooling = site.mode == "cooling" or (site.mode == "auto" and not outdoor_c < 13)
    conductance = max(float(known_mean(hvac[hvac >= known_mean(hvac)])), 1e-3) / _USUAL_DRIVE_C
    storage = conductance * _USUAL_TIME_CONSTANT_H
    return Thermal(cooling, share, conductance, storage, float(np.nanmax(hvac)), fitted=False)
