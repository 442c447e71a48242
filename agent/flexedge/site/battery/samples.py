"""Battery parameters sampled from verified events (Scharnhorst et al.).

a⁺ and a⁻ (eq. 7) are the °C that a kW of absorb or shed moves the building in the first hour, also
called the pace here. b_f (eq. 8) is the rate of recovery afterwards.
"""

from statistics import NormalDist

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.site.battery.envelope import TemperatureResponse, rise
from flexedge.state import State

#: Each event is fitted at each of these leak rates; the site's has the least total misfit.
LEAKS_PER_H = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 6.0)
#: With fewer samples than this in a direction, assumed ones make up the number.
ENOUGH = 8
_KEPT_EACH_WAY = 40
#: A duration counts as tested when one event in five lasted that long, or this many did.
_TESTED_QUANTILE, _TESTED_EVENTS = 0.8, 3
#: The assumed standard deviation of log a: around the thermal model's value, and around events'.
_RC_SPREAD, _EVENT_SPREAD = 0.7, 0.4
_USUAL_LEAK_PER_H = _USUAL_RECOVERY_PER_H = 1.0

# The columns of the table, which has a row for each event.
_SHEDS, _HOURS, _RECOVERY = 0, 1, 2
_PACES = slice(3, 3 + len(LEAKS_PER_H))
_MISFITS = slice(_PACES.stop, _PACES.stop + len(LEAKS_PER_H))


def fit_pace(
    moved_c: Floats, change_kw: Floats, during: int, step_h: float, leak_per_h: float
) -> tuple[float, float]:
    """A sample of a (°C per kW) from the first `during` steps, and its misfit over all steps.

    Eq. 7 divides the last displacement by the energy so far; least squares over all the event's
    steps is the same without noise, and steadier with it.
    """
    # A step's mean temperature is that of its middle.
    middles_h = step_h * (np.arange(len(change_kw)) + 0.5)
    pulse = np.diff(rise(middles_h, leak_per_h), prepend=0.0)
    pushed = np.convolve(filled(change_kw), pulse)[: len(change_kw)]
    pushed[np.isnan(moved_c)] = 0
    moved_c = filled(moved_c)
    pace = float(moved_c[:during] @ pushed[:during] / (pushed[:during] @ pushed[:during] + 1e-12))
    missed = np.sum((moved_c - pace * pushed) ** 2) / (moved_c @ moved_c + 1e-12)
    return pace, min(float(missed), 1.0)


def fit_recovery_per_h(displaced_c: Floats, step_h: float, threshold_c: float) -> float:
    """Eq. 8 in closed form, from an event's last step on; NaN if there was nothing to recover."""
    known = np.flatnonzero(~np.isnan(displaced_c))
    if len(known) < 2 or known[0] != 0 or abs(displaced_c[0]) < 2 * threshold_c:
        return np.nan
    left = displaced_c[known] / displaced_c[0]
    floor = threshold_c / abs(displaced_c[0])
    settled = np.flatnonzero(left <= floor)
    # The last step outside the threshold; or the first inside, which only bounds the rate.
    last = max(settled[0] - 1, 1) if len(settled) else len(known) - 1
    # Recovery starts at the end of the first step, half a step after its middle.
    return max(float(-np.log(max(left[last], floor)) / ((known[last] - 0.5) * step_h)), 0.05)


class Samples:
    """The latest events of one mode."""

    def __init__(self) -> None:
        self._table = np.empty((0, _MISFITS.stop))

    def __len__(self) -> int:
        return len(self._table)

    @property
    def enough(self) -> bool:
        sheds = int(self._table[:, _SHEDS].sum())
        return min(sheds, len(self) - sheds) >= ENOUGH

    def add(
        self,
        sheds: bool,
        moved_c: Floats,
        change_kw: Floats,
        during: int,
        step_h: float,
        recovery_per_h: float,
    ) -> None:
        """`moved_c` is the charge gained since the start, through the event and its rebound."""
        paces, misfits = np.transpose(
            [fit_pace(moved_c, change_kw, during, step_h, leak) for leak in LEAKS_PER_H]
        )
        if paces.min() <= 0:
            return
        row = [sheds, during * step_h, recovery_per_h, *paces, *misfits]
        table = np.vstack([self._table, row])
        alike = np.flatnonzero(table[:, _SHEDS] == sheds)
        self._table = np.delete(table, alike[:-_KEPT_EACH_WAY], axis=0)

    def response(self, rc_c_per_kw: float) -> TemperatureResponse:
        table = self._table
        if not len(table):
            assumed = rc_c_per_kw * _lognormal(ENOUGH, _RC_SPREAD)
            return TemperatureResponse(
                assumed, assumed, _USUAL_LEAK_PER_H, 1.0, _USUAL_RECOVERY_PER_H
            )
        leak = int(table[:, _MISFITS].sum(axis=0).round(6).argmin())
        paces, sheds = table[:, _PACES][:, leak], table[:, _SHEDS] == 1
        hours = np.sort(table[:, _HOURS])
        recoveries = table[~np.isnan(table[:, _RECOVERY]), _RECOVERY]
        return TemperatureResponse(
            _made_up_to_enough(paces[sheds], paces),
            _made_up_to_enough(paces[~sheds], paces),
            LEAKS_PER_H[leak],
            float(
                hours[max(int(_TESTED_QUANTILE * (len(hours) - 1)), len(hours) - _TESTED_EVENTS)]
            ),
            float(np.median(recoveries)) if len(recoveries) else _USUAL_RECOVERY_PER_H,
        )

    def state(self) -> State:
        return {"version": 1, "table": self._table}

    def restore(self, state: State) -> None:
        self._table = state["table"]


def _made_up_to_enough(own: Floats, both_ways: Floats) -> Floats:
    """Pad to ENOUGH with lognormal samples: the largest of two or three is no worst case."""
    if len(own) >= ENOUGH:
        return own
    centre = np.median(own if len(own) else both_ways)
    spread = _EVENT_SPREAD if len(own) else _RC_SPREAD
    return np.concatenate([own, centre * _lognormal(ENOUGH - len(own), spread)])


def _lognormal(count: int, spread: float) -> Floats:
    """Evenly placed quantiles, with a median of 1."""
    return np.exp([NormalDist(0, spread).inv_cdf((n + 0.5) / count) for n in range(count)])
