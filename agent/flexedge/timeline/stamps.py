"""Times as people and payloads write them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def utc(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def iso(time: float) -> str:
    """ISO 8601 in UTC, as payloads carry it."""
    return utc(time).isoformat().replace("+00:00", "Z")


def parse_iso(text: str, zone: ZoneInfo) -> float:
    """Epoch seconds of an ISO 8601 time; without an offset it is in `zone`. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
