"""The building's mass, fitted on ordinary days for use before any event."""

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import History

_SPAN_S = 28 * DAY_S
_FEWEST_HOURS = 48
#: The structure is taken to be at the air's mean temperature over this many hours.
_STRUCTURE_H = 12
#: The error of the usual storage, and the least error of a fitted one, as logarithms.
_PRIOR_ERROR, _MODEL_ERROR = 1.0, 0.4


def fit_kw_per_c(history: History, now: int, cooling: bool, usual: float) -> float:
    """The kW that move the air by 1 °C in an hour, by a resistance-capacitance model with gains.

    Power is regressed on temperatures. The other way round, a thermostat that holds the
    temperature still would make the building look like a store without limit.
    """
    end = history.grid.hourly.floor(now)

    def hourly(signal: str) -> Floats:
        return history.hourly(signal, end - _SPAN_S, end)

    def between(values: Floats) -> Floats:
        return (values[1:] + values[:-1]) / 2

    load_kw = hourly(history.load_signal() or "hvac_kw")
    charge_c = (-1 if cooling else 1) * hourly("indoor_temp_c")
    known = ~np.isnan(charge_c)
    if known.sum() < _FEWEST_HOURS:
        return usual
    bridged_c = np.interp(np.arange(len(known)), np.flatnonzero(known), charge_c[known])
    padded_c = np.pad(bridged_c, (_STRUCTURE_H - 1, 0), mode="edge")
    structure_c = np.convolve(padded_c, np.full(_STRUCTURE_H, 1 / _STRUCTURE_H), "valid")
    others = [hourly(signal) for signal in ("outdoor_temp_c", "solar_wm2", "occupancy")]
    columns = [charge_c, structure_c, *(filled(o, filled(known_mean(o))) for o in others)]
    rows = np.column_stack([np.diff(charge_c), *map(between, columns), np.ones(len(known) - 1)])
    power_kw = between(load_kw)
    usable = ~np.isnan(rows).any(axis=1) & ~np.isnan(power_kw)
    if usable.sum() < _FEWEST_HOURS:
        return usual
    rows, power_kw = rows[usable], power_kw[usable]
    inverse = np.linalg.pinv(rows.T @ rows, hermitian=True)
    weights = inverse @ rows.T @ power_kw
    # Moving 1 °C in an hour takes the storage term, plus the losses at a mean offset of 0.5 °C.
    mix = np.zeros(len(weights))
    mix[:2] = 1, 0.5
    kw_per_c = float(mix @ weights)
    if kw_per_c <= 0:
        return usual
    # Residuals are autocorrelated for hours, so the variance is inflated to allow for that.
    variance = 6 * np.var(power_kw - rows @ weights) * (mix @ inverse @ mix) / kw_per_c**2
    trust = _PRIOR_ERROR**2 / (_PRIOR_ERROR**2 + _MODEL_ERROR**2 + variance)
    return float(kw_per_c**trust * usual ** (1 - trust))
