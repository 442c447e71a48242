"""Tells a device's clock that is off by whole hours from readings that are only late.

A backlog catches up, so its lag shrinks. The lag of a wrong clock stays the same.
"""

from dataclasses import dataclass, field

from flexedge.site.telemetry import limits
from flexedge.site.telemetry.faults import Fault
from flexedge.timeline.grid import HOUR_S, MINUTE_S

#: A smaller lag is no whole hour.
LEAST_LAG_S = HOUR_S - limits.EARLY_S

_MOST_HOURS = 14
_STEADY_S = MINUTE_S
_PROOF_S = 5 * MINUTE_S
_PROOF_READINGS = 3
# A slower meter may well stamp the start of the hour that it reports on.
_SLOWEST_PACE_S = 20 * MINUTE_S
_MOST_HELD = 1000

#: A time and a value.
Timed = tuple[float, float]


@dataclass(slots=True)
class ClockWatch:
    """One device's clock."""

    #: What is added to its stamps.
    shift_s: int = 0
    #: The run of readings with one lag of whole hours: that lag, its length, and its arrivals.
    lag_s: float = 0.0
    count: int = 0
    began: float = 0.0
    heard: float = 0.0
    #: Those of the run that wait to be filed until it is clear where.
    held: list[Timed] = field(default_factory=list)

    @property
    def is_idle(self) -> bool:
        return not self.shift_s and not self.count

    @property
    def fault(self) -> Fault | None:
        if self.shift_s:
            return "clock_moved"
        return "clock_or_delay" if self._is_proven else None

    def place(
        self, stamp: float, value: float, arrival: float, is_local: bool
    ) -> tuple[list[Timed], float | None]:
        """The earlier readings that can now be filed, and this one's time, or None if it is held.

        A late stamp that names its zone may be true, so only local ones are moved forward.
        """
        if self.shift_s > 0 and abs(arrival - stamp) <= limits.EARLY_S:
            self.shift_s = 0  # The clock was put right.
        time = stamp + self.shift_s
        lag_s = arrival - time
        off_s = round(lag_s / HOUR_S) * HOUR_S
        is_whole = off_s and abs(lag_s - off_s) <= limits.EARLY_S
        if not is_whole or abs(self.shift_s + off_s) > _MOST_HOURS * HOUR_S:
            return self._end_run(), time
        goes_on = abs(lag_s - self.lag_s) <= _STEADY_S and len(self.held) < _MOST_HELD
        released = self.release(arrival) if goes_on else self._end_run()
        if not self.count:
            self.lag_s, self.began = lag_s, arrival
        self.count, self.heard = self.count + 1, arrival
        if off_s > 0 and not (is_local or self.shift_s):
            return released, time
        if self._is_proven:
            self.shift_s += off_s
            return [(t + off_s, v) for t, v in self._end_run()], time + off_s
        if off_s < 0:
            return released, time
        self.held.append((time, value))
        return released, None

    def release(self, now: float) -> list[Timed]:
        """What was held for a run that has stopped. It was only late."""
        return self._end_run() if now - self.heard > _SLOWEST_PACE_S else []

    @property
    def _is_proven(self) -> bool:
        return self.count >= _PROOF_READINGS and self.heard - self.began >= _PROOF_S

    def _end_run(self) -> list[Timed]:
        held, self.held, self.count = self.held, [], 0
        return held
