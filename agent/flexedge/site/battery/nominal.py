"""The nominal indoor temperature: that with no request (f in Scharnhorst et al., eq. 5)."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.site.battery.conditions import SLOTS, NominalInputs, conditions
from flexedge.state import State
from flexedge.stats.kernel_ridge import KernelRidge, fit_kernel_ridge
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.history import History

_SPAN_S = 35 * DAY_S
_ROW_EVERY_S = 1800
_FEWEST_ROWS = 36
#: The kernel is evaluated this often; shorter steps are filled in between.
_FINEST_S = 900
#: Each hour's own errors are mixed with this many rows' worth of the overall error.
_SHARED_ROWS = 2


@dataclass(frozen=True)
class Nominal:
    regression: KernelRidge
    #: The mean of each feature in training; NaN for those that the site does not measure.
    usual: Floats
    #: The error on days that the fit had not seen, as a standard deviation for each slot.
    errors_c: Floats

    def indoor_c(self, when: NominalInputs) -> Floats:
        times = when.times
        stride = max(_FINEST_S // int(times[1] - times[0]), 1) if len(times) > 1 else 1
        picked = np.append(np.arange(0, len(times) - 1, stride), len(times) - 1)
        values = self.regression(filled(when.features[picked] - self.usual))
        return np.asarray(np.interp(times, times[picked], values))

    def error_c(self, when: NominalInputs) -> Floats:
        return self.errors_c[when.slots]

    def state(self) -> State:
        return vars(self) | {"regression": vars(self.regression)}

    @classmethod
    def restored(cls, state: State) -> "Nominal":
        return cls(KernelRidge(**state["regression"]), state["usual"], state["errors_c"])


def fit_nominal(history: History, now: int) -> Nominal | None:
    """From the last five weeks without their events and rebounds; None with under two days."""
    if not history.has("indoor_temp_c", _SPAN_S):
        return None
    when = conditions(history, now - _SPAN_S, now)
    indoor_c = history.normal_at("indoor_temp_c", when.times)
    known = np.flatnonzero(~np.isnan(indoor_c))
    rows = known[np.unique(when.times[known] // _ROW_EVERY_S, return_index=True)[1]]
    days = history.calendar.days(when.times[rows])
    if len(rows) < _FEWEST_ROWS or days[0] == days[-1]:
        return None
    usual = known_mean(when.features[rows], axis=0)
    regression, errors_c = fit_kernel_ridge(
        filled(when.features[rows] - usual), indoor_c[rows], days
    )
    slots = when.slots[rows]
    squares = np.bincount(slots, errors_c**2, SLOTS) + _SHARED_ROWS * np.mean(errors_c**2)
    counts = np.bincount(slots, minlength=SLOTS) + _SHARED_ROWS
    return Nominal(regression, usual, np.sqrt(squares / counts))
