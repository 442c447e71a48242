"""The time stamps that devices send."""

import re
from datetime import datetime, tzinfo

from flexedge.site.telemetry import limits
from flexedge.site.telemetry.skips import SkipError
from flexedge.timeline.grid import DAY_S

#: 2001. A clock that was never set starts in 1970 or 2000.
EARLIEST_TIME = 1_000_000_000
_EPOCH = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]*)?(?:[eE]\+?[0-9]{1,2})?")


def parse_stamp(stamp: object, zone: tzinfo, near: float) -> float:
    """Epoch seconds of ISO 8601, or of an epoch in s, ms, µs or ns.

    A local time that has two meanings, when the clocks change, takes the one closer to `near`.
    """
    if type(stamp) is float or type(stamp) is int:
        if -1e20 < stamp < 1e20:
            if stamp < 1e11:
                return float(stamp)
            return stamp / (1e3 if stamp < 1e14 else 1e6 if stamp < 1e17 else 1e9)
    elif isinstance(stamp, str):
        text = stamp.strip()
        if _EPOCH.fullmatch(text):
            return parse_stamp(int(text) if text.isdigit() else float(text), zone, near)
        try:
            return _from_iso(text, zone, near)
        except (ValueError, OverflowError):
            pass
    if stamp is None:
        raise SkipError("no_stamp", "`time` finds nothing in the payload")
    raise SkipError("no_stamp", f"{str(stamp)[:40]!r} is neither ISO 8601 nor an epoch")


def is_local(stamp: object) -> bool:
    """Whether a stamp that `parse_stamp` has read leaves its zone open."""
    if not isinstance(stamp, str) or _EPOCH.fullmatch(stamp.strip()):
        return False
    return _moment(stamp.strip()).tzinfo is None


def _moment(text: str) -> datetime:
    return datetime.fromisoformat(text.upper().replace(" UTC", "Z"))


def _from_iso(text: str, zone: tzinfo, near: float) -> float:
    moment = _moment(text)
    if moment.tzinfo:
        return moment.timestamp()
    first = moment.replace(tzinfo=zone).timestamp()
    second = moment.replace(tzinfo=zone, fold=1).timestamp()
    return first if abs(first - near) <= abs(second - near) else second


def refuse_stamp(time: float, arrival: float) -> SkipError:
    """The reason for rejecting a stamp that lies too far from its arrival."""
    if time < EARLIEST_TIME:
        return SkipError("clock_not_set", "the device's clock is not set; give it a time server")
    if time > arrival:
        ahead = f"the stamp is {(time - arrival) / 60:.0f} min ahead of the gateway"
        return SkipError("future_stamp", f"{ahead}; check both clocks and the device's time zone")
    return SkipError("too_old", f"the stamp is more than {limits.LATE_S // DAY_S} days old")
