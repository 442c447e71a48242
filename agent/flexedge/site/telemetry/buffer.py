"""One device's readings in order of time, in bounded memory."""

import zlib
from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from flexedge.arrays import Floats
from flexedge.timeline.grid import MINUTE_S

# The newest readings stay as they came, so that those a little out of order are filed exactly.
_KEPT_WHOLE = 256
_THIN_EVERY = 1024


class ReadingBuffer:
    """Dense readings are thinned to two a minute in a way that keeps every step's mean.

    For an instantaneous value, the minute's first reading is set to the mean up to its last. For an
    energy register, first and last are enough. Steps start on a minute, so no pair straddles two.
    """

    def __init__(self, is_register: bool, leap: float = np.inf) -> None:
        """Readings that differ by more than `leap` are never merged."""
        self.times = array("d")
        self.values = array("d")
        #: How many were added since the last thinning.
        self.added = 0
        # 1 where the readings between this one and the next were thinned away.
        self._thinned = bytearray()
        self._is_register = is_register
        self._leap = leap

    def add(self, time: float, value: float) -> int:
        """The reading's place, or -1 if that instant is already accounted for."""
        if self.added >= _THIN_EVERY:
            self._thin()
        times = self.times
        place = len(times)
        if not place or time > times[-1]:
            times.append(time)
            self.values.append(value)
            self._thinned.append(0)
        else:
            place = bisect_left(times, time)
            if times[place] == time or (place and self._thinned[place - 1]):
                return -1
            times.insert(place, time)
            self.values.insert(place, value)
            self._thinned.insert(place, 0)
        self.added += 1
        return place

    def around(self, start: float, end: float, margin: int) -> tuple[Floats, Floats]:
        """The times and values from `start` to `end`, with `margin` more on each side."""
        first = max(bisect_left(self.times, start) - margin, 0)
        last = bisect_left(self.times, end) + margin
        return np.array(self.times[first:last]), np.array(self.values[first:last])

    def forget(self, before: float, keep: int) -> None:
        """Drop what is older than `before`, except for the last `keep` of it."""
        count = max(bisect_left(self.times, before) - keep, 0)
        del self.times[:count], self.values[:count], self._thinned[:count]

    def rows(self, start: float, end: float) -> Floats:
        """[3, count]: a stretch as `insert_rows` takes it."""
        part = slice(bisect_left(self.times, start), bisect_left(self.times, end))
        return np.array([self.times[part], self.values[part], self._thinned[part]], dtype=float)

    def checksum(self, start: float, end: float) -> int:
        part = slice(bisect_left(self.times, start), bisect_left(self.times, end))
        return zlib.crc32(self.values[part], zlib.crc32(self.times[part]))

    def insert_rows(self, rows: Floats) -> None:
        part = slice(bisect_left(self.times, rows[0, 0]), bisect_right(self.times, rows[0, -1]))
        self._replace(part, rows[0], rows[1], rows[2])

    def _thin(self) -> None:
        self.added = 0
        part = slice(0, max(len(self.times) - _KEPT_WHOLE, 0))
        times, values = np.array(self.times[part]), np.array(self.values[part])
        if len(times) < 3:
            return
        thinned = np.array(self._thinned[part])
        unknown = np.isnan(values)
        apart = (np.diff(times // MINUTE_S) > 0) | unknown[:-1] | unknown[1:]
        apart |= np.abs(np.diff(values)) > self._leap
        firsts = np.flatnonzero(np.concatenate(([True], apart)))
        lasts = np.append(firsts[1:], len(times)) - 1
        crowded = lasts - firsts > 1
        if not self._is_register:
            areas = np.append(np.where(apart, 0.0, values[:-1] * np.diff(times)), 0.0)
            sums = np.add.reduceat(areas, firsts)[crowded]
            values[firsts[crowded]] = sums / (times[lasts] - times[firsts])[crowded]
        thinned[firsts[crowded]] = 1
        kept = np.zeros(len(times), dtype=bool)
        kept[firsts] = kept[lasts] = True
        self._replace(part, times[kept], values[kept], thinned[kept])

    def _replace(self, part: slice, times: Floats, values: Floats, thinned: Floats) -> None:
        self.times[part] = array("d", times.tobytes())
        self.values[part] = array("d", values.tobytes())
        self._thinned[part] = thinned.astype(np.uint8).tobytes()
