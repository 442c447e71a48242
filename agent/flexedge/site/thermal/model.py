"""The building as one resistance and one capacitance, in the HVAC's electric kW.

In steady state the HVAC draws `conductance × drive`. The drive is the gap between outdoors and
the set point, plus the internal and solar gains written as degrees. Gains move the balance point,
so a building still has a load to shed when it is as warm outside as in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexedge.arrays import Bools, Floats, filled, known_mean
from flexedge.config.site import SiteSettings
from flexedge.messages.capacity import Mode
from flexedge.site.thermal.storage import fit_kw_per_c
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

_SPAN_S = 28 * DAY_S
USUAL_HVAC_SHARE = 0.35
_USUAL_DRIVE_C = 12.0
#: The floor on the drive. Below it the HVAC is near idle, and the model does not hold.
_LEAST_DRIVE_C = 3.0
_FEWEST_HOURS = 48
# A set-point step first has to charge or drain the building's mass. With no indoor
# temperature to fit that by, it adds this many times the steady response at first.
_MASS_GAIN, _LEAST_MASS_GAIN = 2.5, 0.25
_TIME_CONSTANT_H = 3.0
_BALANCE_C = 14.0


@dataclass(frozen=True)
class Thermal:
    cooling: bool
    #: The part of the forecast signal that is HVAC: 1 where the HVAC has its own meter.
    hvac_share: float
    #: Steady HVAC power for each degree between indoors and outdoors.
    conductance_kw_per_c: float
    #: HVAC energy that moves the indoor temperature one degree.
    storage_kwh_per_c: float
    #: Whether the site's own data gave the conductance, or it is a usual value.
    fitted: bool
    #: Gains, in degrees of outdoor temperature: fixed, for each W/m² of sun, and for each occupant.
    gains_c: float = 0.0
    solar_c_per_wm2: float = 0.0
    occupant_c: float = 0.0
    #: The drive where the weather is not known.
    usual_drive_c: float = _USUAL_DRIVE_C
    #: Whether `cooling` comes from the settings or the data, and is not a guess.
    mode_known: bool = True
    #: The most that the site has exported. Added to its net load, it gives a load that can shed.
    export_kw: float = 0.0

    def drive_c(
        self, outdoor_c: Floats, setpoint_c: Floats, solar_wm2: Floats, occupancy: Floats
    ) -> Floats:
        gains_c = self.gains_c + self.solar_c_per_wm2 * filled(solar_wm2)
        excess_c = outdoor_c + gains_c + self.occupant_c * filled(occupancy) - setpoint_c
        drive_c = filled(excess_c if self.cooling else -excess_c, self.usual_drive_c)
        return np.maximum(drive_c, _LEAST_DRIVE_C)

    def mass_factor(self, duration_s: float) -> float:
        """An event's mean response over the steady-state one; thermal mass adds to it at first."""
        hours = duration_s / HOUR_S
        stored_h = self.storage_kwh_per_c / self.conductance_kw_per_c
        return float(1 + stored_h * -np.expm1(-hours / _TIME_CONSTANT_H) / hours)

    @property
    def first_hour_kw_per_c(self) -> float:
        """The power that moves the indoor temperature by a degree within an hour."""
        return self.conductance_kw_per_c * self.mass_factor(HOUR_S)


def steady_share(drive_c: Floats, step_c: float) -> Floats:
    """The share of HVAC load that a step moves in steady state: eq. 6 and 7 of Jiang et al.

    Where the drive is less than the step the paper's quotient blows up; here all the load goes.
    """
    return np.asarray(step_c / np.maximum(drive_c, step_c))


def usual_setpoint_c(site: SiteSettings, cooling: bool) -> float:
    return site.setpoint_c or (24.0 if cooling else 21.0)


def fit_thermal(
    history: History, now: int, site: SiteSettings, setpoint_kinds: Sequence[Mode] = ()
) -> Thermal | None:
    """From the last four weeks of normal hours; None with no load.

    `setpoint_kinds` are those of the zones' set points, if `setpoint_c` is made from them.
    """
    signal = history.load_signal()
    end = history.grid.hourly.ceil(now)
    names = (signal or "", "outdoor_temp_c", "setpoint_c", "solar_wm2", "occupancy")
    load, outdoor_c, setpoint_c, *gains = (history.hourly(n, end - _SPAN_S, end) for n in names)
    if np.isnan(load).all():
        return None
    times = history.grid.hourly.starts(end - _SPAN_S, end)
    slots = history.calendar.slots(times)
    members = slots == np.arange(48)[:, None]

    def by_slot(values: Floats) -> Floats:
        """The usual value at each hour's time of day, on its kind of day."""
        return known_mean(np.where(members, values, np.nan), axis=1)[slots]

    usual = by_slot(load)
    running = ~np.isnan(load) & (usual >= (np.nanmin(usual) + np.nanmax(usual)) / 2)
    # Schedule and weather both follow the time of day, so fit the slope on anomalies only.
    paired = running & ~np.isnan(outdoor_c)
    warmer, more = (v - by_slot(np.where(paired, v, np.nan)) for v in (outdoor_c, load))
    # A set point that was picked by the mode would only confirm that mode.
    telling_c = setpoint_c * np.nan if len(setpoint_kinds) > 1 else setpoint_c
    cooling, mode_known = _mode(site, outdoor_c, telling_c, running, warmer, more)
    if len(setpoint_kinds) == 1 and not mode_known:
        cooling = setpoint_kinds[0] == "cooling"
    sign = 1 if cooling else -1

    level = max(float(np.abs(load[running]).mean()), 1e-3)
    extra = [filled(g - by_slot(np.where(paired, g, np.nan)))[paired] for g in gains]
    slope, *per_gain = _slopes(sign * more[paired], [warmer[paired], *extra])
    fitted = int(paired.sum()) >= _FEWEST_HOURS and slope > 0
    share = 1.0
    if signal != "hvac_kw":
        seen = slope * _USUAL_DRIVE_C / level if fitted else USUAL_HVAC_SHARE
        share = float(np.clip((seen + USUAL_HVAC_SHARE) / 2, 0.15, 0.7))
    hvac_kw = share * level
    drive_c = float(np.clip(hvac_kw / slope, 5, 40)) if fitted else _USUAL_DRIVE_C
    conductance = hvac_kw / drive_c
    solar_c, occupant_c = (float(g / conductance) if fitted else 0.0 for g in per_gain)
    gap_c = outdoor_c - filled(setpoint_c, usual_setpoint_c(site, cooling))
    explained_c = gap_c + solar_c * filled(gains[0]) + occupant_c * filled(gains[1])
    assumed = Thermal(
        cooling=cooling,
        hvac_share=share,
        conductance_kw_per_c=conductance,
        storage_kwh_per_c=conductance * _MASS_GAIN * _TIME_CONSTANT_H,
        fitted=fitted,
        gains_c=sign * drive_c - float(filled(known_mean(explained_c[running]))),
        solar_c_per_wm2=solar_c,
        occupant_c=occupant_c,
        usual_drive_c=drive_c,
        mode_known=mode_known,
        export_kw=max(-float(np.nanmin(load)), 0.0),
    )
    kw_per_c = fit_kw_per_c(history, now, cooling, assumed.first_hour_kw_per_c)
    factor = max(kw_per_c / conductance - 1, _LEAST_MASS_GAIN) / (assumed.mass_factor(HOUR_S) - 1)
    return replace(assumed, storage_kwh_per_c=factor * assumed.storage_kwh_per_c)


def _slopes(target: Floats, columns: list[Floats]) -> list[float]:
    """Least squares with no slope below zero: neither sun nor people cool a building."""
    design = np.array(columns).T
    sizes = np.sqrt((design**2).sum(axis=0))
    slopes, free = np.zeros(len(columns)), sizes > 1e-6
    while free.any():
        scaled = design[:, free] / sizes[free]
        gram = scaled.T @ scaled + 0.02 * np.eye(int(free.sum()))
        slopes[:] = 0.0
        slopes[free] = np.linalg.solve(gram, scaled.T @ target) / sizes[free]
        if slopes.min() >= 0:
            break
        free[np.argmin(slopes * sizes)] = False
    return [float(slope) for slope in np.maximum(slopes, 0)]


def _mode(
    site: SiteSettings,
    outdoor_c: Floats,
    setpoint_c: Floats,
    running: Bools,
    warmer: Floats,
    more: Floats,
) -> tuple[bool, bool]:
    """Whether the HVAC cools, and whether that is more than a guess."""
    if site.mode != "auto":
        return site.mode == "cooling", True
    week, fortnight = slice(-7 * 24, None), slice(-14 * 24, None)
    # A set point is relaxed out of hours: upward when cooling, downward when heating.
    idle_c, running_c = (known_mean(setpoint_c[week][on[week]]) for on in (~running, running))
    if abs(idle_c - running_c) > 0.75:
        return bool(idle_c > running_c), True
    known = ~np.isnan(warmer + more)[fortnight]
    x, y = warmer[fortnight][known], more[fortnight][known]
    if len(x) >= _FEWEST_HOURS and abs(x @ y) > 0.4 * np.sqrt((x @ x) * (y @ y)):
        return bool(x @ y > 0), True
    lately_c = float(known_mean(outdoor_c[week]))
    if np.isnan(lately_c):
        return not float(filled(running_c, site.setpoint_c or 24.0)) < 22.5, False
    return lately_c >= _BALANCE_C, abs(lately_c - _BALANCE_C) > 4
