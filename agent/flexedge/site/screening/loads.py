"""Judges a meter's steps against the rest of its own record.

A plant may idle, cycle or shed all of its load, and panels may export. Little is wrong by itself,
so most rules ask whether this meter has done the like before.
"""

from enum import IntEnum
from functools import cached_property

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, known_median, runs_of

_FEWEST_DAYS = 5
#: Something counts as rare if it happens on at most this share of the days.
_RARE = 0.1
_DARK_H = 4
# The shares of the usual daily peak, and of the usual daily low, below which a meter reads nothing.
_NOTHING_OF_PEAK, _NOTHING_OF_LOW, _MOST_NOTHING = 0.005, 0.2, 0.05
_NEGATIVE_OF_PEAK = 0.03
_LUMP_OF_PEAK, _LUMP_OF_NEIGHBOURS, _SPIKE_OF_PEAK = 2.0, 1.6, 6.0
_ODD_HIGH, _ODD_LOW = 1.5, 0.5
_WORD_SIZES = (2.0**16, 2.0**32)
# So many hours that vary between these shares of the peak are the start of no fault above.
_PLAIN_H, _PLAIN_LOW, _PLAIN_HIGH = 3, 0.1, 1.3


class MeterFault(IntEnum):
    NONE = 0
    REVERSED = 1
    FLAT = 2
    LUMP = 3
    UNSIGNED = 4


CAUSES = {
    MeterFault.REVERSED: "it is below zero where nothing can export, so its clamp may be reversed",
    MeterFault.FLAT: "it is a flat line: its clamp may be off, its logger stuck, or the plant down",
    MeterFault.LUMP: "it has a lump that cannot be true, as when a logger catches up after zeros",
    MeterFault.UNSIGNED: "it jumps to the top of its range, as a signed value sent unsigned does",
}


def ends_plainly(load_kw: Floats, per_hour: int) -> bool:
    """Whether the last hours vary within the range of the earlier ones, well above zero."""
    steps = _PLAIN_H * per_hour
    peak_kw, last_kw = np.fmax.reduce(load_kw[:-steps]), load_kw[-steps:]
    return bool(_PLAIN_LOW * peak_kw < last_kw.min() < last_kw.max() < _PLAIN_HIGH * peak_kw)


class LoadScreen:
    def __init__(
        self, load_kw: Floats, is_hvac: bool, disturbed: Bools, working: Bools, closed: Bools
    ) -> None:
        """The tables are [local days, steps]; `working` and `closed` are for each day."""
        self._days, self._is_hvac = load_kw, is_hvac
        self._disturbed, self._working, self._closed = disturbed, working, closed
        self._per_hour = load_kw.shape[1] // 24
        # Unknown steps are left out, so that a gap does not cut a run in two.
        self._places = np.flatnonzero(~np.isnan(load_kw))
        self._kw = load_kw.ravel()[self._places]
        self._day_of = self._places // load_kw.shape[1]
        self._peaks_kw = np.fmax.reduce(np.abs(load_kw), axis=1)

    @cached_property
    def faults(self) -> Ints:
        """A `MeterFault` for each step."""
        table, found = np.zeros(self._days.size, np.int8), np.zeros(len(self._kw), np.int8)
        if len(self._kw) and self._size_kw > 0:
            flat = self._flat()
            zeros, lumps = self._lumps(flat)
            found[flat | zeros | self._stuck()] = MeterFault.FLAT
            found[lumps] = MeterFault.LUMP
            found[self._unsigned()] = MeterFault.UNSIGNED
            found[self._reversed()] = MeterFault.REVERSED
        table[self._places] = found
        return table.reshape(self._days.shape)

    def odd_days(self, outdoor_c: Floats) -> Bools:
        """A day far above all others, or a working day far below; `outdoor_c` is by day.

        It may be true, but it says nothing of other days. A second one like it ends the doubt.
        """
        sound_kw = np.where(self._disturbed | (self.faults > 0), np.nan, self._days)
        peaks_kw, odd = np.fmax.reduce(sound_kw, axis=1), np.zeros(len(self._days), bool)
        is_whole = np.isnan(sound_kw).mean(axis=1) < 0.25
        known = np.flatnonzero(~np.isnan(peaks_kw))
        if len(known) < 2 * _FEWEST_DAYS:
            return odd
        *_, second, top = known[np.argsort(peaks_kw[known])]
        odd[top] = peaks_kw[top] > _ODD_HIGH * peaks_kw[second] > 0 and top < len(odd) - 1
        worked = np.flatnonzero(is_whole & self._working)
        if len(worked) >= 2 * _FEWEST_DAYS:
            low, next_low, *_ = worked[np.argsort(peaks_kw[worked])]
            # Until a working day has followed it, it may be how things now are.
            odd[low] |= peaks_kw[low] < _ODD_LOW * peaks_kw[next_low] and low < worked[-1]
        for day in np.flatnonzero(odd):
            others_c = np.delete(outdoor_c, day)
            is_extreme = outdoor_c[day] > np.fmax.reduce(others_c) + 1
            is_extreme |= outdoor_c[day] < np.fmin.reduce(others_c) - 1
            odd[day] = not (is_extreme or self._disturbed[day].any())
        return odd

    @cached_property
    def _size_kw(self) -> float:
        """The peak of a busy day. Neither one lump nor weeks of zeros move it much."""
        peaks_kw = np.sort(self._peaks_kw[self._peaks_kw > 0])
        return float(peaks_kw[int(0.85 * (len(peaks_kw) - 1))]) if len(peaks_kw) else 0.0

    @cached_property
    def _is_live_day(self) -> Bools:
        return np.asarray(self._peaks_kw > _MOST_NOTHING * self._size_kw)

    @cached_property
    def _low_kw(self) -> float:
        """What it usually falls to in a day."""
        return float(known_median(np.fmin.reduce(self._days, axis=1)[self._is_live_day]))

    @cached_property
    def _reads_nothing(self) -> Bools:
        least_kw, most_kw = _NOTHING_OF_PEAK * self._size_kw, _MOST_NOTHING * self._size_kw
        limit_kw = min(max(_NOTHING_OF_LOW * self._low_kw, least_kw), most_kw)
        return np.asarray(np.abs(self._kw) < limit_kw)

    def _reversed(self) -> Bools:
        kw = self._kw
        is_clear = kw < -_NEGATIVE_OF_PEAK * self._size_kw
        if not is_clear.any():
            return is_clear
        firsts, ends = runs_of(kw < 0)
        if self._is_hvac:
            return self._spread(firsts, ends, _any_in(is_clear, firsts, ends))
        is_dark = self._places % self._days.shape[1] < _DARK_H * self._per_hour
        chosen = _any_in(is_clear & is_dark, firsts, ends)
        # A first export that mirrors the load just before it need not wait for the night.
        before_kw, first_kw = kw[max(firsts[0] - 2, 0)], kw[min(firsts[0] + 1, ends[0] - 1)]
        is_mirror = before_kw > 0.1 * self._size_kw and abs(before_kw + first_kw) < 0.5 * before_kw
        chosen[0] |= is_mirror and ends[0] == len(kw)
        # With panels, a reversed meter is above zero around noon.
        wrong = np.flatnonzero(chosen)
        bridged = (firsts[wrong[1:]] - ends[wrong[:-1]]) < 16 * self._per_hour
        ends = ends.copy()
        ends[wrong[:-1][bridged]] = firsts[wrong[1:][bridged]]
        if bridged[-1:].any() and not is_dark[ends[wrong[-1]] :].any():
            ends[wrong[-1]] = len(kw)  # Only a night can show that it has been mended.
        return self._spread(firsts, ends, chosen)

    def _flat(self) -> Bools:
        is_calm = ~self._disturbed.ravel()[self._places] & ~self._closed[self._day_of]
        firsts, ends = runs_of(self._reads_nothing)
        live_days = int(self._is_live_day.sum())
        if not len(firsts) or live_days < _FEWEST_DAYS:
            return np.zeros(len(self._kw), bool)
        # An event may well stop the plant, and so may a closure.
        chosen = _any_in(is_calm, firsts, ends)
        if self._low_kw < 0:  # A net load passes through zero.
            chosen &= ends - firsts >= 3 * self._per_hour
        often_idles = chosen.sum() > max(_RARE * live_days, 2) or (self._is_hvac and self._idles)
        if often_idles:
            chosen &= self._lasts_two_working_days(firsts, ends)
        if often_idles or self._is_hvac:
            chosen[chosen] = [self._was_busy(first) for first in firsts[chosen]]
        return self._spread(firsts, ends, chosen)

    @property
    def _idles(self) -> bool:
        return self._low_kw < _NOTHING_OF_PEAK * self._size_kw

    @cached_property
    def _is_worked(self) -> Bools:
        return np.asarray(self._working & ~np.isnan(self._peaks_kw))

    def _lasts_two_working_days(self, firsts: Ints, ends: Ints) -> Bools:
        worked = np.cumsum(self._is_worked)
        between = worked[np.maximum(self._day_of[ends - 1] - 1, 0)] - worked[self._day_of[firsts]]
        return np.asarray((between >= 2) & (ends - firsts >= 48 * self._per_hour))

    def _was_busy(self, index: int) -> bool:
        """On the working days before. A plant that stops for the season winds down first."""
        day = self._day_of[index]
        peaks_kw = self._peaks_kw[:day][self._is_worked[:day]][-_FEWEST_DAYS:]
        return len(peaks_kw) == _FEWEST_DAYS and bool(peaks_kw.min() > 0.5 * self._size_kw)

    def _stuck(self) -> Bools:
        """One value for over a day, well above the standby load, at a meter that usually varies."""
        kw, span_kw = self._kw, self._size_kw - self._low_kw
        firsts, ends = runs_of(np.append(False, kw[1:] == kw[:-1]))
        chosen = ends - firsts >= 30 * self._per_hour
        chosen &= kw[firsts] > self._low_kw + 0.1 * span_kw
        varies = span_kw > 0.2 * self._size_kw and chosen.sum() <= 2
        return self._spread(firsts, ends, chosen & varies)

    def _lumps(self, flat: Bools) -> tuple[Bools, Bools]:
        """The zeros that a lump has shown to be false, and the lumps."""
        kw, size_kw, last = self._kw, self._size_kw, len(self._kw) - 1
        if self._is_live_day.sum() < _FEWEST_DAYS:
            return flat, np.zeros_like(flat)
        firsts, ends = runs_of(self._reads_nothing)
        firsts, ends = firsts[ends <= last], ends[ends <= last]
        next_kw = np.where(ends < last, kw[np.minimum(ends + 1, last)], size_kw)
        around_kw = np.maximum(next_kw, kw[np.maximum(firsts - 1, 0)])
        stands_out = kw[ends] > _LUMP_OF_NEIGHBOURS * around_kw
        chosen = stands_out & (flat[firsts] | (kw[ends] > _LUMP_OF_PEAK * size_kw))
        lumps = np.zeros(len(kw), bool)
        lumps[ends[chosen]] = True
        # A lump after a gap has no zeros to show it. A plant that starts for the season goes on.
        starts, stops = runs_of(kw > _SPIKE_OF_PEAK * size_kw)
        is_lone = (stops - starts == 1) & (stops <= last)
        lumps[starts[is_lone & (len(starts) <= 3)]] = True
        return self._spread(firsts, ends, chosen), lumps

    def _unsigned(self) -> Bools:
        """A whole load that passes through zero, and comes out at the top of 16 or 32 bits."""
        kw, top_kw = self._kw, float(self._kw.max())
        if self._is_hvac or top_kw <= 0:
            return np.zeros(len(kw), bool)
        full_kw = min(size * 10 ** np.ceil(np.log10(top_kw / size) - 1e-6) for size in _WORD_SIZES)
        shares = kw / full_kw
        if top_kw < 0.97 * full_kw:
            return np.zeros(len(kw), bool)
        # A true load seldom runs from almost nothing to its peak in a step, and never stays there.
        leaps = np.abs(np.diff(shares)) > 0.9
        is_wrapped = leaps.sum() >= 2 and np.mean(np.abs(shares - 0.5) < 0.2) < 0.05
        is_wrapped &= np.median(shares[shares > 0.5]) > 0.8 and shares.min() < 0.02
        return np.asarray((shares > 0.3) & is_wrapped)

    def _spread(self, firsts: Ints, ends: Ints, chosen: Bools) -> Bools:
        mask = np.zeros(len(self._kw), bool)
        for first, end in zip(firsts[chosen], ends[chosen], strict=True):
            mask[first:end] = True
        return mask


def _any_in(mask: Bools, firsts: Ints, ends: Ints) -> Bools:
    counts = np.append(0, np.cumsum(mask))
    return np.asarray(counts[ends] > counts[firsts])
