"""Why a device's readings cannot be true. These go into `status`, and so quote no reading."""

from typing import Literal

from flexedge.timeline.grid import HOUR_S

Fault = Literal[
    "clock_moved",
    "clock_or_delay",
    "missed_birth",
    "missing_term",
    "no_register",
    "placeholder",
    "seldom_refreshed",
    "two_meters",
    "unsigned",
]

#: A fault, and when it was last seen.
Sighting = tuple[Fault, float]
#: A fault is reported for this long after it was last seen.
REPORTED_S = HOUR_S

CAUSES: dict[Fault, str] = {
    "clock_moved": "has a clock that is off by whole hours, so its stamps are moved. "
    "Set the device's time zone and summer time",
    "clock_or_delay": "is always late by whole hours. If nothing delays its messages, the "
    "device's clock is behind: set its time zone",
    "missed_birth": "sends aliases whose Sparkplug birth was missed. Restart the edge node",
    "missing_term": "lacks a term of its sum, such as one phase. Check the meter, or let "
    "`field` name only the terms that are in use",
    "no_register": "does not count up as a register does. It may send power, or the energy of "
    "each interval, or count down: correct `field` or `unit`",
    "placeholder": "jumps to one fixed value, as a sensor does that is off or cut off",
    "seldom_refreshed": "refreshes its count too seldom to tell when the energy was used. "
    "Read the meter's power, or have it polled more often",
    "two_meters": "alternates between counts, as two meters on one topic do. "
    "Give each its own topic",
    "unsigned": "seems to send a signed value as unsigned, so that a negative one looks huge. "
    "Correct the data type in the gateway; for a load that is real, set `max_kw`",
}
