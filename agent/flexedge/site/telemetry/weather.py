"""The newest weather forecast that the site has been given."""

import zlib

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.state import State

# Some services give a value only every three hours.
_LONGEST_GAP_S = 3 * 3600 + 60


class WeatherForecast:
    def __init__(self) -> None:
        self._series: dict[str, tuple[Floats, Floats]] = {}
        #: Changes whenever the forecast does.
        self.fingerprint = 0

    def put(self, signal: str, times: Floats, values: Floats) -> None:
        """Replace a signal's forecast with values that hold at the instants `times`."""
        known = np.isfinite(values) & np.isfinite(times)
        order = np.argsort(times[known])
        self._series[signal] = (times[known][order].astype(float), values[known][order])
        self._take_fingerprint()

    def over(self, signal: str, starts: Ints, step_s: int) -> Floats:
        """The forecast at the middle of each step; unknown where it does not reach."""
        times, values = self._series.get(signal, (np.empty(0), np.empty(0)))
        if not len(times):
            return np.full(len(starts), np.nan)
        middles = starts + step_s / 2
        after = np.clip(np.searchsorted(times, middles), 0, len(times) - 1)
        nearest_s = np.abs(times[[np.maximum(after - 1, 0), after]] - middles).min(axis=0)
        return np.where(nearest_s <= _LONGEST_GAP_S / 2, np.interp(middles, times, values), np.nan)

    def _take_fingerprint(self) -> None:
        parts = (part.tobytes() for signal in sorted(self._series) for part in self._series[signal])
        self.fingerprint = zlib.crc32(b"".join(parts))

    def state(self) -> State:
        return {"version": 1, "series": self._series}

    def restore(self, state: State) -> None:
        self._series = {signal: (pair[0], pair[1]) for signal, pair in state["series"].items()}
        self._take_fingerprint()
