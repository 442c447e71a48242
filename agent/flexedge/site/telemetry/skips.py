"""Why a message gives no reading."""

from typing import Literal

from flexedge.site.telemetry.faults import CAUSES, Fault

Reason = Literal[
    "clock_behind",
    "clock_not_set",
    "duplicate",
    "future_stamp",
    "no_input",
    "no_stamp",
    "no_value",
    "not_a_number",
    "out_of_range",
    "retained",
    "too_deep",
    "too_fast",
    "too_large",
    "too_many_devices",
    "too_old",
    "unknown_alias",
    "unreadable",
    "wrong_unit",
]


class SkipError(Exception):
    """`reason` is what `status` counts by; `detail` tells a person more."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason = reason
        self.detail = detail


class VoidError(SkipError):
    """The device says that it has no value now, so its last one no longer holds."""


class BlankError(VoidError):
    """May be one failed read. It ends the last value only if the device reports on change."""


class FaultError(VoidError):
    """The value cannot be true, for a cause that `status` names."""

    def __init__(self, reason: Reason, fault: Fault) -> None:
        super().__init__(reason, f"it {CAUSES[fault]}")
        self.fault = fault
