"""A meter that sends its power."""

from dataclasses import asdict
from typing import Any

from flexedge.config.inputs import InputSettings
from flexedge.config.units import UNITS
from flexedge.site.telemetry.device import Device
from flexedge.site.telemetry.skips import FaultError, SkipError
from flexedge.site.telemetry.unsigned import SignWatch


class PowerDevice(Device):
    def __init__(self, settings: InputSettings) -> None:
        super().__init__(settings)
        self._sign = SignWatch()
        self._kw_per_sent = settings.scale * UNITS[settings.unit or "kW"].factor
        self._may_export = settings.signal == "total_kw"

    def add(self, time: float, value: float, closed_until: int) -> tuple[float, float] | None:
        is_true = self._sign.admits(value / self._kw_per_sent, self._may_export)
        if not is_true and abs(value) > (self._settings.max_kw or 0):
            raise FaultError("out_of_range", "unsigned")
        if not self._plausibility.admits(value, self._settings):
            has_shifted, cause = self._plausibility.has_shifted, self._plausibility.cause()
            raise SkipError("wrong_unit" if has_shifted else "out_of_range", cause)
        return self._file(time, value, closed_until)

    def state(self) -> dict[str, Any]:
        return super().state() | {"sign": asdict(self._sign)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        # Release 0.1.0 stored only the peak in kW.
        peak = self._plausibility.peak / abs(self._kw_per_sent)
        self._sign = SignWatch(**state.get("sign", {"peak": peak}))
