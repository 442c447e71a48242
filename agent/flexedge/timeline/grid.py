"""The boundaries of steps."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Ints

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400
WEEK_S = 7 * DAY_S

# Any fixed instant serves: it keeps a site's grid the same in every season and release.
_PHASE_INSTANT = datetime(2025, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Grid:
    """Steps of `step_s` that fall on the local clock's hours, also in a zone such as +05:30."""

    step_s: int
    phase_s: int = 0

    @classmethod
    def local(cls, step_min: int, zone: ZoneInfo) -> "Grid":
        offset = _PHASE_INSTANT.astimezone(zone).utcoffset()
        return cls(step_min * MINUTE_S, -int(offset.total_seconds()) % HOUR_S if offset else 0)

    @property
    def hourly(self) -> "Grid":
        return Grid(HOUR_S, self.phase_s)

    @property
    def per_hour(self) -> int:
        return HOUR_S // self.step_s

    def floor(self, time: float) -> int:
        """The start of the step that contains `time`."""
        return int((time - self.phase_s) // self.step_s) * self.step_s + self.phase_s

    def ceil(self, time: float) -> int:
        """The first boundary at or after `time`."""
        start = self.floor(time)
        return start if start == time else start + self.step_s

    def starts(self, start: int, end: int) -> Ints:
        """The starts of the steps from the boundary `start` up to `end`."""
        return np.arange(start, end, self.step_s)
