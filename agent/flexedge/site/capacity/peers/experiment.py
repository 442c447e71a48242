"""A building's set-point effect from days with and without a raise (Triolo et al., eq. 1)."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.errors import InputError

#: The change of set point that every β is stated for.
STEP_C = 1.1
_LEAST_DAYS_EACH_WAY = 2


@dataclass(frozen=True)
class ExperimentDays:
    """One building's days. The load is positive, in any unit."""

    load: Floats
    raised: Bools
    outdoor_temp_c: Floats
    weekend: Bools

    def weekdays(self) -> "ExperimentDays":
        return ExperimentDays(*(column[~self.weekend] for column in vars(self).values()))


def reduction_pct(beta: Floats | float) -> Floats:
    return np.asarray(-100 * np.expm1(beta))


def fit_effect(days: ExperimentDays) -> tuple[float, float]:
    """β and its classical standard error, by least squares on the log of the load."""
    raised, usual = int(days.raised.sum()), int((~days.raised).sum())
    if min(raised, usual) < _LEAST_DAYS_EACH_WAY:
        raise InputError(
            f"it has {raised} days with the set point raised and {usual} without. "
            f"It needs {_LEAST_DAYS_EACH_WAY} of each at least."
        )
    controls = [c for c in (days.outdoor_temp_c, days.weekend) if c.min() != c.max()]
    design = np.column_stack([days.raised, np.ones(len(days.load)), *controls]).astype(float)
    freedom = len(design) - design.shape[1]
    if freedom < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            "its days cannot tell the set point from the weekend and the weather. "
            "Add days, with and without a raised set point on both kinds of day."
        )
    solver = np.linalg.pinv(design)
    log_load = np.log(days.load)
    coefficients = solver @ log_load
    residuals = log_load - design @ coefficients
    variance = residuals @ residuals / freedom * (solver[0] @ solver[0])
    return float(coefficients[0]), float(np.sqrt(variance))
