"""Published forecasts of the total that cannot be scored until members report their load.

Members send no readings. They send ranks: where the load fell within their own forecast.
"""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.fleet.members.member import PastLoads
from flexedge.fleet.members.regrid import means_on
from flexedge.state import State

# A step is scored only if the members that reported hold more than this share of the spread.
_ENOUGH = 0.7


@dataclass(frozen=True)
class PendingForecast:
    """The published forecast of one step. It keeps each member's part, as members come and go."""

    #: By member slot, in kW; NaN for a member that was not in the total.
    medians: Floats
    spreads: Floats
    #: The total's QUANTILES, and the members' summed spreads below and above their medians.
    published: Floats
    sides: Floats


@dataclass(frozen=True)
class ForecastErrors:
    """A pending forecast's errors, for the members that reported their load in its step."""

    slots: Ints
    errors: Floats
    spreads: Floats
    #: The total's error, scaled up to allow for the members that did not report.
    total_kw: float


class MemberLoads:
    """Each member's load in recent steps, as recovered from the ranks in its baselines."""

    def __init__(self, step_s: int, phase_s: int) -> None:
        self._step_s, self._phase_s = step_s, phase_s
        #: By step, as [2, slot]: the time-weighted sum of kW, and the share of the step reported.
        self._steps: dict[int, Floats] = {}

    def put(self, slot: int, loads: PastLoads) -> None:
        """Take in a member's steps. They may be finer than the fleet's, and come one by one."""
        shared_s = int(np.gcd.reduce([loads.step_s, self._step_s, loads.start - self._phase_s]))
        if shared_s < 60:
            return
        pieces = means_on(loads.kw[:, None], loads.start, loads.step_s, loads.start, shared_s)
        share = shared_s / self._step_s
        for place, kw in enumerate(pieces[:, 0].tolist()):
            time = loads.start + place * shared_s
            sums = self._sums(time - (time - self._phase_s) % self._step_s, slot + 1)
            sums[0, slot] += kw * share
            sums[1, slot] += share

    def is_complete(self, step: int, pending: PendingForecast) -> bool:
        shares = self._sums(step, len(pending.medians))[1, : len(pending.medians)]
        return bool((shares > 0.999)[~np.isnan(pending.medians)].all())

    def outcome(
        self, step: int, pending: PendingForecast, correlation: float
    ) -> ForecastErrors | None:
        kw, shares = self._sums(step, len(pending.medians))[:, : len(pending.medians)]
        errors = np.where(np.abs(shares - 1) < 0.001, kw - pending.medians, np.nan)
        slots = np.flatnonzero(~np.isnan(errors))
        spreads, every = pending.spreads[slots].astype(float), np.nan_to_num(pending.spreads)
        if not spreads.sum() > _ENOUGH * every.sum():
            return None
        shared = min(max(correlation, 0), 1)
        whole, part = (
            (1 - shared) * (s.astype(float) ** 2).sum() + shared * float(s.sum()) ** 2
            for s in (every, spreads)
        )
        errors = errors[slots].astype(float)
        return ForecastErrors(slots, errors, spreads, float(errors.sum() * np.sqrt(whole / part)))

    def drop_before(self, time: float) -> None:
        self._steps = {step: sums for step, sums in self._steps.items() if step >= time}

    def _sums(self, step: int, slots: int) -> Floats:
        sums = self._steps.get(step)
        if sums is None or sums.shape[1] < slots:
            grown = np.zeros((2, slots + slots // 4), np.float32)
            if sums is not None:
                grown[:, : sums.shape[1]] = sums
            sums = self._steps[step] = grown
        return sums

    def state(self) -> State:
        return {"steps": list(self._steps.items())}

    def restore(self, state: State) -> None:
        self._steps = dict(state["steps"])
