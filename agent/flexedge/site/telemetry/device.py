"""One device of one input: its readings, and the steps that they give."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.signals import SETPOINT_SIGNALS
from flexedge.site.telemetry.buffer import ReadingBuffer
from flexedge.site.telemetry.faults import Sighting
from flexedge.site.telemetry.holds import STANDING_S, hold_s, least_hold_s, step_means
from flexedge.site.telemetry.plausibility import PlausibilityFilter
from flexedge.site.telemetry.skips import SkipError
from flexedge.timeline.grid import DAY_S, HOUR_S

#: A step is computed from the readings this long before and after it, and this many beyond.
CONTEXT_S = 6 * HOUR_S
CONTEXT_READINGS = 8

_LEAST_FROZEN_S = 12 * HOUR_S
_FROZEN_FACTOR = 4
# A topic with no more readings than this has not shown that it is a meter of the site.
_STRAY_READINGS = 3


class Device:
    def __init__(self, settings: InputSettings, leap: float = math.inf) -> None:
        self.is_register = settings.is_register
        self.buffer = ReadingBuffer(self.is_register, leap)
        #: The last fault that showed when its steps were computed.
        self.fault: Sighting | None = None
        #: The time of its oldest reading ever.
        self.since = math.inf
        self._settings = settings
        self._least_hold_s = least_hold_s(settings)
        self._plausibility = PlausibilityFilter()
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
        return self._file(time, value, closed_until)

    def end(self, time: float, closed_until: int) -> tuple[float, float] | None:
        """The device has no value from then on: its last one no longer holds."""
        if self.is_register or time <= self.newest or self.has_ended:
            return None
        return self._file(time, math.nan, closed_until)

    def _file(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        place = self.buffer.add(time, value)
        if place < 0:
            raise SkipError("duplicate", "a reading with this stamp was already taken")
        times, values = self.buffer.times, self.buffer.values
        last, changed_at = len(times) - 1, self._changed_at
        if place:
            before = times[place - 1]
            if place == last and value != values[place - 1]:
                if before - changed_at > self._longest_flat_s:
                    self._longest_flat_s = before - changed_at
                self._changed_at = time
                if self.is_register and changed_at < before and changed_at < closed_until:
                    # The rise may belong to all the time since the one before.
                    first = min(max(changed_at, time - CONTEXT_S), times[max(place - 3, 0)])
                    return first, math.inf
        else:
            before, self.since = time, min(self.since, time)
            if not last:
                self._changed_at = time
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
        return self._means(times, values, hold_s(self._settings, times), edges)

    def _means(self, times: Floats, values: Floats, hold: float, edges: Ints) -> Floats:
        return step_means(times, np.minimum(np.append(np.diff(times), hold), hold), values, edges)

    def _note(self, sighting: Sighting) -> None:
        if self.fault is None or sighting[1] >= self.fault[1]:
            self.fault = sighting

    def is_expected(self, starts: Floats) -> Bools:
        """Whether its silence at these times leaves a hole in the sum behind a wildcard.

        A meter is missed for as long as it had been heard, and for a day at least.
        """
        times = self.buffer.times
        if not times:
            return np.zeros(len(starts), dtype=bool)
        if len(times) > _STRAY_READINGS or self.has_ended:
            missed_s = self._least_hold_s + max(self.newest - self.since, DAY_S - HOUR_S)
            return starts < self.newest + missed_s
        heard = np.array(times)[np.maximum(np.searchsorted(times, starts, "right") - 1, 0)]
        return np.asarray(starts < heard + self._least_hold_s + HOUR_S)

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
            "fault": self.fault,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.since = math.inf if state["since"] is None else state["since"]
        self.buffer.added = state["added"]
        self._plausibility = PlausibilityFilter(**state["level"])
        self._changed_at, self._longest_flat_s = state["flat"]
        self.fault = (fault[0], fault[1]) if (fault := state.get("fault")) else None
