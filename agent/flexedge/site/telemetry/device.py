"""One device of one input: its readings, and the steps that they give."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.config.inputs import InputSettings
from flexedge.config.units import UNITS
from flexedge.signals import POWER_SIGNALS, SETPOINT_SIGNALS
from flexedge.site.telemetry.buffer import ReadingBuffer
from flexedge.site.telemetry.false_register import false_stretches
from flexedge.site.telemetry.faults import Sighting
from flexedge.site.telemetry.holds import STANDING_S, hold_s, least_hold_s, step_means
from flexedge.site.telemetry.placeholders import (
    LEAP_K,
    ORDINARY_C,
    SETTLED_S,
    is_leap,
    placeholders,
)
from flexedge.site.telemetry.plausibility import PlausibilityFilter
from flexedge.site.telemetry.register import register_power
from flexedge.site.telemetry.skips import FaultError, SkipError
from flexedge.site.telemetry.stairs import last_lump, only_leaps
from flexedge.site.telemetry.unsigned import SignWatch
from flexedge.timeline.grid import DAY_S, HOUR_S

#: A step is computed from the readings this long before and after it, and this many beyond.
CONTEXT_S = 6 * HOUR_S
CONTEXT_READINGS = 8

# After an outage the broker hands over its queue at once, and the arrivals say nothing of when.
_QUEUE_DRAIN_S = 30
_LEAST_FROZEN_S = 12 * HOUR_S
_FROZEN_FACTOR = 4
# A topic with no more readings than this has not shown that it is a meter of the site.
_STRAY_READINGS = 3
# Fewer are a spike, which is dropped without a word.
_PLACEHOLDER_READINGS = 3
# A register that leaps once a day is still distrusted when its next leap comes.
_LUMP_MEMORY_S = DAY_S + CONTEXT_S


class Device:
    def __init__(self, settings: InputSettings) -> None:
        self.is_register = settings.is_register
        self._ordinary_c = ORDINARY_C.get(settings.signal)
        self._is_air = self._ordinary_c is not None
        self.buffer = ReadingBuffer(self.is_register, LEAP_K if self._is_air else math.inf)
        #: The last fault that showed when its steps were computed.
        self.fault: Sighting | None = None
        #: The time of its oldest reading ever.
        self.since = math.inf
        self._settings = settings
        self._least_hold_s = least_hold_s(settings)
        self._plausibility = PlausibilityFilter()
        self._is_power = settings.signal in POWER_SIGNALS and not self.is_register
        self._changed_at = 0.0
        self._longest_flat_s = 0.0
        self._sign = SignWatch()
        self._kw_per_sent = settings.scale * UNITS[settings.unit or "kW"].factor
        self._may_export = settings.signal == "total_kw"
        self._placeholder_c: float | None = None
        # A temperature has leapt, and has not changed since.
        self._has_leapt = False
        self._lump_at = 0.0

    @property
    def newest(self) -> float:
        return self.buffer.times[-1] if self.buffer.times else -math.inf

    @property
    def has_ended(self) -> bool:
        return bool(self.buffer.values) and math.isnan(self.buffer.values[-1])

    def add(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        """Store a reading, and return the span of already closed steps that it may change."""
        if self._is_power:
            is_true = self._sign.admits(value / self._kw_per_sent, self._may_export)
            if not is_true and abs(value) > (self._settings.max_kw or 0):
                raise FaultError("out_of_range", "unsigned")
            if not self._plausibility.admits(value, self._settings):
                has_shifted, cause = self._plausibility.has_shifted, self._plausibility.cause()
                raise SkipError("wrong_unit" if has_shifted else "out_of_range", cause)
        elif self._is_air and self._casts_doubt_or_ends_it(time, value):
            self._file(time, value, closed_until)
            return time - CONTEXT_S, math.inf
        return self._file(time, value, closed_until)

    def end(self, time: float, closed_until: int) -> tuple[float, float] | None:
        """The device has no value from then on: its last one no longer holds."""
        if self.is_register or time <= self.newest or self.has_ended:
            return None
        return self._file(time, math.nan, closed_until)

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
        hold, gaps = hold_s(self._settings, times), np.diff(times)
        if self._ordinary_c is not None:
            self._drop_placeholders(times, values, self._ordinary_c)
        if not self.is_register:
            return step_means(times, np.minimum(np.append(gaps, hold), hold), values, edges)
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

    def _drop_placeholders(self, times: Floats, values: Floats, ordinary_c: float) -> None:
        known = np.flatnonzero(~np.isnan(values))
        false = known[placeholders(times[known], values[known], ordinary_c, self._placeholder_c)]
        if len(known) and times[-1] == self.newest:
            goes_on = len(false) and false[-1] == known[-1]
            self._placeholder_c = float(values[false[-1]]) if goes_on else None
            self.fault = None  # A leap may have turned out real.
        if len(false) >= _PLACEHOLDER_READINGS:
            self._note(("placeholder", float(times[false[-1]])))
        values[false] = np.nan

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
            "sign": asdict(self._sign),
            "fault": self.fault,
            "leap": [self._placeholder_c, self._has_leapt],
            "lump_at": self._lump_at,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.since = math.inf if state["since"] is None else state["since"]
        self.buffer.added = state["added"]
        self._plausibility = PlausibilityFilter(**state["level"])
        self._changed_at, self._longest_flat_s = state["flat"]
        # Release 0.1.0 stored none of these.
        peak = self._plausibility.peak / abs(self._kw_per_sent)
        self._sign = SignWatch(**state.get("sign", {"peak": peak}))
        self.fault = (fault[0], fault[1]) if (fault := state.get("fault")) else None
        self._placeholder_c, self._has_leapt = state.get("leap", (None, False))
        self._lump_at = state.get("lump_at", 0.0)
