"""A thermometer, which may send a placeholder."""

import math
from typing import Any

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.site.telemetry.device import CONTEXT_S, Device
from flexedge.site.telemetry.placeholders import (
    LEAP_K,
    ORDINARY_C,
    SETTLED_S,
    is_leap,
    placeholders,
)

# Fewer are a spike, which is dropped without a word.
_PLACEHOLDER_READINGS = 3


class AirDevice(Device):
    def __init__(self, settings: InputSettings) -> None:
        super().__init__(settings, LEAP_K)
        self._ordinary_c = ORDINARY_C[settings.signal]
        self._placeholder_c: float | None = None
        # A temperature has leapt, and has not changed since.
        self._has_leapt = False

    def add(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        values = self.buffer.values
        if values and not self._has_leapt and -LEAP_K <= value - values[-1] <= LEAP_K:
            return self._file(time, value, closed_until)
        is_news = self._casts_doubt_or_ends_it(time, value)
        span = self._file(time, value, closed_until)
        return (time - CONTEXT_S, math.inf) if is_news else span

    def _casts_doubt_or_ends_it(self, time: float, value: float) -> bool:
        """Whether a temperature may change which of the earlier ones are placeholders."""
        times, values = self.buffer.times, self.buffer.values
        place = len(times) - 1 - self.has_ended
        if place < 0:
            return False
        if value == values[place]:
            return self._has_leapt and times[place] < self._changed_at + SETTLED_S <= time
        had_leapt = self._has_leapt
        self._has_leapt = is_leap(value - values[place], abs(time - times[place]))
        return had_leapt or self._has_leapt

    def _means(self, times: Floats, values: Floats, hold: float, edges: Ints) -> Floats:
        self._drop_placeholders(times, values)
        return super()._means(times, values, hold, edges)

    def _drop_placeholders(self, times: Floats, values: Floats) -> None:
        known = np.flatnonzero(~np.isnan(values))
        false = known[
            placeholders(times[known], values[known], self._ordinary_c, self._placeholder_c)
        ]
        if len(known) and times[-1] == self.newest:
            goes_on = len(false) and false[-1] == known[-1]
            self._placeholder_c = float(values[false[-1]]) if goes_on else None
            self.fault = None  # A leap may have turned out real.
        if len(false) >= _PLACEHOLDER_READINGS:
            self._note(("placeholder", float(times[false[-1]])))
        values[false] = np.nan

    def state(self) -> dict[str, Any]:
        return super().state() | {"leap": [self._placeholder_c, self._has_leapt]}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._placeholder_c, self._has_leapt = state.get("leap", (None, False))
