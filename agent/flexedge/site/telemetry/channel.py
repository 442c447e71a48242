"""All the inputs of one signal, combined into its steps."""

import math
from collections.abc import Iterator

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.signals import POWER_SIGNALS
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.device import CONTEXT_READINGS, CONTEXT_S
from flexedge.site.telemetry.feed import Feed
from flexedge.site.telemetry.placeholders import ORDINARY_C
from flexedge.timeline.grid import HOUR_S, Grid

#: Readings are kept, stored and dropped in pages of this length.
PAGE_S = 6 * HOUR_S
KEPT_S = limits.LATE_S + CONTEXT_S


class Channel:
    def __init__(self, signal: str, feeds: list[Feed], grid: Grid) -> None:
        self.signal = signal
        self.feeds = feeds
        #: The value last emitted for each recent step, so that only changes are emitted again.
        self.said: dict[int, float] = {}
        self._grid = grid
        self._has_register = any(feed.settings.is_register for feed in feeds)
        # Later readings can show that these steps were false, and they are then taken back.
        self._said_s = CONTEXT_S if self._has_register or signal in ORDINARY_C else HOUR_S
        # Only a reading with its own time stamp can belong to a step long past.
        is_stamped = any(feed.settings.is_stamped for feed in feeds)
        self._kept_s = KEPT_S if is_stamped else 2 * CONTEXT_S

    def news(self, closed_until: int, end: int) -> Iterator[tuple[int, float]]:
        """The steps up to `end` that are new or have changed. NaN retracts an earlier value."""
        for first, last in self._spans(closed_until, end):
            edges = np.arange(first, last + 1, self._grid.step_s)
            for start, value in zip(edges.tolist(), self._combine(edges).tolist(), strict=False):
                if math.isnan(value):
                    if self.said.pop(start, None) is not None:
                        yield start, value
                elif not math.isclose(value, self.said.get(start, math.nan), rel_tol=1e-9):
                    self.said[start] = value
                    yield start, value
        remembered = end - self._said_s
        self.said = {start: value for start, value in self.said.items() if start >= remembered}

    def forget(self, now: float) -> None:
        before = (now - self._kept_s) // PAGE_S * PAGE_S
        gone = (now - KEPT_S) // PAGE_S * PAGE_S
        for feed in self.feeds:
            for name, device in list(feed.devices.items()):
                device.buffer.forget(before, keep=CONTEXT_READINGS)
                if device.newest < gone:
                    del feed.devices[name]

    def _spans(self, closed_until: int, end: int) -> list[list[int]]:
        """The spans to compute, aligned to step boundaries, and merged where they are near."""
        wanted = [span for feed in self.feeds for span in feed.touched]
        for feed in self.feeds:
            feed.touched.clear()
        oldest = closed_until - self._kept_s + CONTEXT_S
        wanted = [(max(start, oldest), min(stop, closed_until)) for start, stop in wanted]
        if end > closed_until:
            # Later readings tell whether a register's drop was a reset, so redo the last hours.
            first = closed_until - (CONTEXT_S if self._has_register else 0)
            # The clock may have jumped by years, so compute only the two ends of the gap.
            wanted.append((first, min(end, closed_until + KEPT_S)))
            wanted.append((max(closed_until, end - KEPT_S), end))
        spans: list[list[int]] = []
        for start, stop in sorted(span for span in wanted if span[0] < span[1]):
            first, last = self._grid.floor(start), self._grid.ceil(stop)
            if spans and first <= spans[-1][1] + HOUR_S:
                spans[-1][1] = max(spans[-1][1], last)
            else:
                spans.append([first, last])
        return spans

    def _combine(self, edges: Ints) -> Floats:
        total, count = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
        whole = np.ones(len(edges) - 1, dtype=bool)
        for feed in self.feeds:
            before = count.copy()
            for device in feed.devices.values():
                means = device.means(edges)
                known = ~np.isnan(means)
                total[known] += means[known]
                count += known
                # A device behind a wildcard counts as missing only after its first reading.
                if not known.all():
                    is_expected = device.is_expected(edges[:-1].astype(float))
                    whole &= known | (edges[1:] <= device.since) | ~is_expected
            whole &= count > before
        if self.signal in POWER_SIGNALS:
            return np.where(whole, total, np.nan)
        if self.signal != "occupancy":
            total /= np.maximum(count, 1)
        return np.where(count > 0, total, np.nan)
