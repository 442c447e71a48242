"""A meter that sends a cumulative register."""

import math
from typing import Any

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.site.telemetry.device import CONTEXT_S, Device
from flexedge.site.telemetry.false_register import false_stretches
from flexedge.site.telemetry.holds import step_means
from flexedge.site.telemetry.register import register_power
from flexedge.site.telemetry.stairs import last_lump, only_leaps
from flexedge.timeline.grid import DAY_S

# After an outage the broker hands over its queue at once, and the arrivals say nothing of when.
_QUEUE_DRAIN_S = 30
# A register that leaps once a day is still distrusted when its next leap comes.
_LUMP_MEMORY_S = DAY_S + CONTEXT_S


class RegisterDevice(Device):
    def __init__(self, settings: InputSettings) -> None:
        super().__init__(settings)
        self._lump_at = 0.0

    def _means(self, times: Floats, values: Floats, hold: float, edges: Ints) -> Floats:
        gaps = np.diff(times)
        sign = math.copysign(1, self._settings.scale)
        silent = gaps > hold
        back_at = np.maximum.accumulate(np.where(silent, times[1:], -np.inf))
        power = register_power(times, sign * values, spread=True)
        self._drop_false_counts(times, sign * values, power)
        power[times[1:] - back_at < _QUEUE_DRAIN_S] = np.nan
        means = sign * step_means(times[:-1], gaps, power, edges)
        for place in np.flatnonzero(~np.isnan(means)):
            if not self._plausibility.admits(float(means[place]), self._settings):
                means[place] = np.nan
        return means

    def _drop_false_counts(self, times: Floats, kwh: Floats, power: Floats) -> None:
        stretches = false_stretches(times, kwh)
        for start, end, _ in stretches:
            power[max(np.searchsorted(times, start) - 1, 0) : np.searchsorted(times, end)] = np.nan
        if stretches:
            self._note((stretches[-1].fault, min(stretches[-1].end, float(times[-1]))))
        if not only_leaps(times, kwh):
            return
        self._lump_at = max(self._lump_at, last_lump(times, kwh))
        if abs(times[-1] - self._lump_at) < _LUMP_MEMORY_S:
            power[:] = np.nan
            self._note(("seldom_refreshed", float(times[-1])))

    def state(self) -> dict[str, Any]:
        return super().state() | {"lump_at": self._lump_at}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._lump_at = state.get("lump_at", 0.0)
