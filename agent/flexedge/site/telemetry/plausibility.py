"""Tells a meter's spikes and mixed-up units from real steps in its load."""

import math
from dataclasses import dataclass

from flexedge.config.inputs import InputSettings

# Plant and chargers idle at a thousandth of their load, so a small peak says little about them.
_LEAST_PEAK_KW = {"hvac_kw": 1.0, "ev_kw": 1.0, "plug_kw": 0.1, "total_kw": 0.05}
_FAR_ABOVE = 300
_WELL_ABOVE = 30
_FAR_BELOW = 100
_LASTING = 3


@dataclass(slots=True)
class PlausibilityFilter:
    """What one meter has read so far, in kW and without its sign."""

    peak: float = 0.0
    least: float | None = None
    last: float = 0.0
    #: How many readings in a row were refused.
    refused: int = 0
    too_high: bool = False

    @property
    def has_shifted(self) -> bool:
        return self.refused >= _LASTING

    def admits(self, kw: float, settings: InputSettings) -> bool:
        size, least = abs(kw), self.least
        if least is None or not least <= size <= self.peak:
            high = self._is_too_high(size, settings)
            if high or self._is_too_low(size, settings):
                self.refused, self.too_high = self.refused + 1, high
                return False
            self.peak = max(self.peak, size)
            self.least = min(size, math.inf if least is None else least)
        self.last, self.refused = size, 0
        return True

    def cause(self) -> str:
        """It goes into `status`, and so must quote no reading."""
        if self.too_high:
            return (
                "far above its highest so far. It may send W where `unit` "
                "says kW: correct `unit` or `scale`, or set `max_kw` if the load is real"
            )
        return (
            "a thousandth of its usual level. It may send kW where `unit` says W: "
            "correct `unit` or `scale`, or set `max_kw` if the load is real"
        )

    def _is_too_high(self, size: float, settings: InputSettings) -> bool:
        if settings.max_kw:
            return size > settings.max_kw
        least_peak = _LEAST_PEAK_KW[settings.signal]
        if self.peak < least_peak / 5:
            return False  # It has only been seen idle.
        ratio = size / max(self.peak, least_peak)
        shifted = self.refused or 500 * self.last < size < 2000 * self.last
        return ratio > (_WELL_ABOVE if shifted else _FAR_ABOVE)

    def _is_too_low(self, size: float, settings: InputSettings) -> bool:
        """For `total_kw` only, since other loads can idle. PV takes it near zero only gradually."""
        if settings.signal != "total_kw" or settings.max_kw or not self.least:
            return False
        shifted = self.refused or 800 * size < self.last < 1250 * size
        return bool(shifted) and 0 < size < self.least / _FAR_BELOW
