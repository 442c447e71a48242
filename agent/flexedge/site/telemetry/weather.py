"""The newest weather forecast that the site has been given."""

import zlib

import numpy as np

from flexedge.arrays import Floats, Ints, filled
from flexedge.state import State

# Some services give a value only every three hours.
LONGEST_GAP_S = 3 * 3600 + 60

#: Instants in rising order, and the value at each.
TimedValues = tuple[Floats, Floats]


class WeatherForecast:
    def __init__(self) -> None:
        self._series: dict[str, TimedValues] = {}
        self._fallback: dict[str, TimedValues] = {}
        #: Changes whenever the forecast does.
        self.fingerprint = 0

    def put(self, signal: str, times: Floats, values: Floats) -> None:
        """Replace a signal's forecast with values that hold at the instants `times`."""
        known = np.isfinite(values) & np.isfinite(times)
        order = np.argsort(times[known])
        self._series[signal] = (times[known][order].astype(float), values[known][order])
        self._take_fingerprint()

    def fall_back_on(self, series: dict[str, TimedValues]) -> None:
        """Replace the forecast that counts where those of `put` do not reach. It is not stored."""
        self._fallback = series
        self._take_fingerprint()

    def over(self, signal: str, starts: Ints, step_s: int) -> Floats:
        """The forecast at the middle of each step; unknown where it does not reach."""
        middles = starts + step_s / 2
        own = _at(self._series.get(signal), middles)
        if signal not in self._fallback:
            return own
        return filled(own, _at(self._fallback[signal], middles))

    def _take_fingerprint(self) -> None:
        pairs = (one[signal] for one in (self._series, self._fallback) for signal in sorted(one))
        parts = (part.tobytes() for pair in pairs for part in pair)
        self.fingerprint = zlib.crc32(b"".join(parts))

    def state(self) -> State:
        return {"version": 1, "series": self._series}

    def restore(self, state: State) -> None:
        self._series = {signal: (pair[0], pair[1]) for signal, pair in state["series"].items()}
        self._take_fingerprint()


def _at(series: TimedValues | None, instants: Floats) -> Floats:
    if series is None or not len(series[0]):
        return np.full(len(instants), np.nan)
    times, values = series
    after = np.clip(np.searchsorted(times, instants), 0, len(times) - 1)
    nearest_s = np.abs(times[[np.maximum(after - 1, 0), after]] - instants).min(axis=0)
    return np.where(nearest_s <= LONGEST_GAP_S / 2, np.interp(instants, times, values), np.nan)
