"""Tells a negative value that was sent as an unsigned integer from a large one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

_WORD, _DOUBLE_WORD = 2.0**16, 2.0**32
# A gateway may have moved the decimal point.
_DECIMALS = range(5)
# So near the top of its range, a value is no coincidence.
_WORD_TOP, _DOUBLE_WORD_TOP = 0.995, 0.999
# How many times smaller a leap must become if the value is read as negative.
_SMOOTHER = 8


def negative_twins(sent: float) -> Iterator[float]:
    """What a value would be if it were a negative one of 16 or 32 bits."""
    for size in (_WORD, _DOUBLE_WORD):
        for decimals in _DECIMALS:
            if size / 2 <= sent * 10**decimals <= size and _is_whole(sent * 10**decimals):
                yield sent - size / 10**decimals


def _is_whole(number: float) -> bool:
    return math.isclose(number, round(number), rel_tol=1e-7)


@dataclass(slots=True)
class SignWatch:
    """What one meter has sent so far, before `unit` and `scale`."""

    last: float | None = None
    peak: float = 0.0
    #: It has sent a negative value as such.
    is_signed: bool = False
    #: While it seems to export, the value at which its integers wrap around.
    wraps_at: float = 0.0

    def admits(self, sent: float, may_export: bool) -> bool:
        last = self.last
        if last is not None and 0 <= sent <= self.peak and sent <= 2 * last and not self.wraps_at:
            self.last = sent
            return True
        self.is_signed |= sent < 0
        if not self.is_signed and self._has_wrapped(sent, may_export):
            return False
        self.last, self.peak, self.wraps_at = sent, max(self.peak, sent), 0.0
        return True

    def _has_wrapped(self, sent: float, may_export: bool) -> bool:
        if self.wraps_at / 2 < sent < self.wraps_at:
            return True
        last = self.last or 0.0
        if sent <= 2 * last:
            return False
        for decimals in _DECIMALS:
            if _DOUBLE_WORD_TOP < sent * 10**decimals / _DOUBLE_WORD <= 1:
                return self.peak < sent / 2
        # Real loads are as large as 16 bits, so the meter's own resolution must fit too.
        fitting = (10**n for n in _DECIMALS if _is_whole(sent * 10**n) and _is_whole(last * 10**n))
        size = _WORD / next(fitting, math.inf)
        if sent >= size or self.peak >= size or size / 2 < self.peak < 0.9 * size:
            return False
        if may_export and self.last is not None and _SMOOTHER * (size - sent + last) < sent - last:
            self.wraps_at = size
            return True
        return sent > _WORD_TOP * size and last < size / 2
