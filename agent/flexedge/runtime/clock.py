"""Time as the daemon sees it; the demo runs it faster."""

import time


class Clock:
    #: Seconds of `now` for each real second.
    speed = 1.0

    def now(self) -> float:
        return time.time()


class FastClock(Clock):
    def __init__(self, start: float, speed: float) -> None:
        self.speed = speed
        self._start = start
        self._began = time.monotonic()

    def now(self) -> float:
        return self._start + self.speed * (time.monotonic() - self._began)
