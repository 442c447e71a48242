"""Buffered readings as stored state, in pages by time so that a step rewrites few of them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flexedge.arrays import Floats
from flexedge.site.telemetry.buffer import ReadingBuffer
from flexedge.site.telemetry.channel import KEPT_S, PAGE_S
from flexedge.site.telemetry.feed import Feed
from flexedge.state import State

PAGES = KEPT_S // PAGE_S + 3


class ReadingsPage:
    """One slot in a ring of `PAGES`: every `PAGES`-th span of readings, nearly always just one."""

    def __init__(self, feeds: Sequence[Feed], slot: int) -> None:
        self._feeds = feeds
        self._slot = slot
        self._marks: list[tuple[str, str, int]] | None = None
        self._state: State = {}

    def state(self) -> State:
        """The same object as last time if nothing has changed, so it need not be encoded again."""
        stretches = [
            (feed.key, name, device.buffer, start)
            for feed in self._feeds
            for name, device in feed.devices.items()
            for start in self._starts(device.buffer)
        ]
        marks = [(key, name, buffer.checksum(t, t + PAGE_S)) for key, name, buffer, t in stretches]
        if marks != self._marks:
            packed = [
                [key, name, _packed(rows)]
                for key, name, buffer, start in stretches
                if (rows := buffer.rows(start, start + PAGE_S)).size
            ]
            self._marks, self._state = marks, {"version": 1, "stretches": packed}
        return self._state

    def restore(self, state: State) -> None:
        for key, name, packed in state["stretches"]:
            for feed in self._feeds:
                if feed.key == key:
                    feed.device(name).buffer.insert_rows(_unpacked(packed))

    def _starts(self, buffer: ReadingBuffer) -> range:
        if not buffer.times:
            return range(0)
        first = int(buffer.times[0] // PAGE_S)
        first += (self._slot - first) % PAGES
        return range(first * PAGE_S, math.floor(buffer.times[-1]) + 1, PAGES * PAGE_S)


def _packed(rows: Floats) -> list[NDArray[np.uint8]]:
    """Byte-shuffled floats (all first bytes, then all second, ...), which compress far better."""
    return [rows[:2].view(np.uint8).reshape(-1, 8).T.copy(), np.packbits(rows[2] > 0)]


def _unpacked(packed: list[NDArray[np.uint8]]) -> Floats:
    pairs = packed[0].T.copy().view(np.float64).reshape(2, -1)
    return np.vstack((pairs, np.unpackbits(packed[1], count=pairs.shape[1])))
