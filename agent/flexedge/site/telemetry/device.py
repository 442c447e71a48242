"""One device of one input: its readings, and the steps that they give."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.signals import POWER_SIGNALS, SETPOINT_SIGNALS
from flexedge.site.telemetry.buffer import ReadingBuffer
from flexedge.site.telemetry.holds import STANDING_S, hold_s, least_hold_s, step_means
from flexedge.site.telemetry.plausibility import PlausibilityFilter
from flexedge.site.telemetry.register import register_power
from flexedge.site.telemetry.skips import SkipError
from flexedge.timeline.grid import HOUR_S

#: A step is computed from the readings this long before and after it, and this many beyond.
CONTEXT_S = 6 * HOUR_S
CONTEXT_READINGS = 8

# After an outage the broker hands over its queue at once, and the arrivals say nothing of when.
_QUEUE_DRAIN_S = 30
_LEAST_FROZEN_S = 12 * HOUR_S
_FROZEN_FACTOR = 4


class Device:
    def __init__(self, settings: InputSettings) -> None:
        self.is_register = settings.is_register
        self.buffer = ReadingBuffer(self.is_register)
        #: The time of its oldest reading ever.
        self.since = math.inf
        self._settings = settings
        self._least_hold_s = least_hold_s(settings)
        self._plausibility = PlausibilityFilter()
        self._is_power = settings.signal in POWER_SIGNALS and not self.is_register
        self._changed_at = 0.0
        self._longest_flat_s = 0.0

    @property
    def newest(self) -> float:
        return self.buffer.times[-1] if self.buffer.times else -math.inf

    @property
    def has_ended(self) -> bool:
        return bool(self.buffer.values) and math.isnan(self.buffer.values[-1])

    def add(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        """Store a reading, and return the span of already closed steps that it may change."""
        plausibility = self._plausibility
        if self._is_power and not plausibility.admits(value, self._settings):
            reason = plausibility.cause()
            raise SkipError("wrong_unit" if plausibility.has_shifted else "out_of_range", reason)
        return self._file(time, value, closed_until)

    def end(self, time: float, closed_until: int) -> tuple[float, float] | None:
        """The device has reported that it is offline: its last value no longer holds."""
        if self.is_register or time <= self.newest:
            return None
        return self._file(time, math.nan, closed_until)

    def _file(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        place = self.buffer.add(time, value)
        if place < 0:
            raise SkipError("duplicate", "a reading with this stamp was already taken")
        times, values = self.buffer.times, self.buffer.values
        last = len(times) - 1
        if not place:
            self.since = min(self.since, time)
        if place == last and (not place or value != values[place - 1]):
            if place and times[place - 1] - self._changed_at > self._longest_flat_s:
                self._longest_flat_s = times[place - 1] - self._changed_at
            self._changed_at = time
        before = times[place - 1] if place else time
        if before >= closed_until:
            return None
        # A long gap can lengthen the hold time, and a register's reading can validate its
        # neighbours. Either changes earlier steps too.
        if self.is_register or time - before > self._least_hold_s:
            first = times[max(place - 3, 0)]
        elif time < closed_until:
            first = time
        else:
            return None
        return first, times[place + 2] if place + 2 <= last else math.inf

    def means(self, edges: Ints) -> Floats:
        """Its mean in each step between the edges."""
        start, end = edges[0] - CONTEXT_S, edges[-1] + CONTEXT_S
        times, values = self.buffer.around(start, end, CONTEXT_READINGS)
        if not len(times):
            return np.full(len(edges) - 1, np.nan)
        hold, gaps = hold_s(self._settings, times), np.diff(times)
        if not self.is_register:
            return step_means(times, np.minimum(np.append(gaps, hold), hold), values, edges)
        sign = math.copysign(1, self._settings.scale)
        silent = gaps > hold
        back_at = np.maximum.accumulate(np.where(silent, times[1:], -np.inf))
        power = register_power(times, sign * values)
        power[times[1:] - back_at < _QUEUE_DRAIN_S] = np.nan
        means = sign * step_means(times[:-1], gaps, power, edges)
        for place in np.flatnonzero(~np.isnan(means)):
            if not self._plausibility.admits(float(means[place]), self._settings):
                means[place] = np.nan
        return means

    def is_silent(self, now: float) -> bool:
        if self.has_ended:  # A thermostat that is off has no set point in force.
            return self._settings.signal not in SETPOINT_SIGNALS
        if now - self.newest <= self._least_hold_s:
            return False
        times, _ = self.buffer.around(now - CONTEXT_S, now, CONTEXT_READINGS)
        return now - self.newest > hold_s(self._settings, times)

    def wrong_unit(self) -> str | None:
        return self._plausibility.cause() if self._plausibility.has_shifted else None

    def frozen_s(self) -> float | None:
        """For how long it has sent one value, if that is far longer than it ever did."""
        idle = not self.buffer.values or (self.buffer.values[-1] == 0 or self.is_register)
        if idle or self._settings.signal in STANDING_S:
            return None
        flat_s = self.newest - self._changed_at
        usual_s = max(_LEAST_FROZEN_S, _FROZEN_FACTOR * self._longest_flat_s)
        return flat_s if flat_s > usual_s else None

    def state(self) -> dict[str, Any]:
        """All but the readings."""
        return {
            "since": self.since if self.buffer.times else None,
            "added": self.buffer.added,
            "level": asdict(self._plausibility),
            "flat": [self._changed_at, self._longest_flat_s],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.since = math.inf if state["since"] is None else state["since"]
        self.buffer.added = state["added"]
        self._plausibility = PlausibilityFilter(**state["level"])
        self._changed_at, self._longest_flat_s = state["flat"]
