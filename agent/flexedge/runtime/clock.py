"""Time as the daemon sees it; the demo runs it faster."""

import logging
import time

from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

# The start of 2025. A gateway with no battery in its clock boots into some earlier year.
_EARLIEST = 1_735_689_600
# Smaller backward corrections, as from NTP, only pause the core's time and raise no flag.
_SLACK_S = 5


class Clock:
    #: Seconds of `now` for each real second.
    speed = 1.0

    def now(self) -> float:
        return time.time()


class ClockGuard:
    """Keeps a core's time from running backwards, whatever the clock does."""

    def __init__(self, clock: Clock, reached: float) -> None:
        #: The latest time that the core or its stored data has seen.
        self.reached = reached if clock.speed > 1 else max(reached, _EARLIEST)
        #: The clock's reading when it was first found behind, or None while it is not.
        self.behind_since: float | None = None
        self._clock = clock
        self._slack_s = _SLACK_S * clock.speed

    @property
    def floor(self) -> float:
        """A clock that reads less than this is wrong."""
        return self.reached - self._slack_s

    def read(self) -> float | None:
        """The time, or None while the clock is behind."""
        now = self._clock.now()
        if now < self.floor:
            if self.behind_since is None:
                log.warning(
                    "the clock says %s, but %s has passed; nothing is issued until it is right",
                    *(f"{utc(int(t)):%F %T} UTC" for t in (now, self.reached)),
                )
            self.behind_since = now if self.behind_since is None else min(now, self.behind_since)
            return None
        self.behind_since = None
        self.reached = max(self.reached, now)
        return self.reached
