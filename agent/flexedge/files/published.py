"""Files of published messages, as `replay` prints them or `mosquitto_sub -F %j` records them."""

import json
import logging
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

from flexedge.errors import InputError
from flexedge.files.text import read_lines
from flexedge.messages.topics import Incoming, Outgoing
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import parse_iso

log = logging.getLogger(__name__)

_UTC = ZoneInfo(str(UTC))
# A message this far from the median time has a wrong clock, and would move the replay's clock.
_FURTHEST_S = 5 * 366 * DAY_S


def write_published(messages: Iterable[Outgoing], out: TextIO) -> None:
    for message in messages:
        out.write(f'{{"topic": {json.dumps(message.topic)}, "payload": {message.body()}}}\n')


def read_recorded(paths: Sequence[Path]) -> Iterator[Incoming]:
    """All files' messages in time order. Payloads are spooled to disk, so files may be large."""
    with tempfile.TemporaryFile() as spool:
        index = []
        for path in paths:
            for time, topic, body in _messages(path):
                index.append((time, spool.tell(), len(body), topic))
                spool.write(body)
        index.sort()
        middle = index[len(index) // 2][0]
        plausible = [entry for entry in index if abs(entry[0] - middle) < _FURTHEST_S]
        if strays := len(index) - len(plausible):
            log.warning("left out %d messages that were issued years from the rest", strays)
        for time, offset, size, topic in plausible:
            spool.seek(offset)
            yield Incoming(topic, spool.read(size), time)


def _messages(path: Path) -> Iterator[tuple[float, str, bytes]]:
    """Time, topic and payload. A message with no time takes that of the one before it."""
    time, unread, first_unread = None, 0, 0
    for number, line in enumerate(read_lines(path), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
            topic, payload = record["topic"], record["payload"]
            body = (
                payload if isinstance(payload, str) else json.dumps(payload) * (payload is not None)
            )
            time = _time_of(record) or time
            if not isinstance(topic, str) or time is None:
                raise ValueError
            yield time, topic, body.encode(errors="replace")
        except (ValueError, KeyError, TypeError, RecursionError):
            unread, first_unread = unread + 1, first_unread or number
    if time is None:
        raise InputError(
            f"{path}: holds no message with a `topic`, a `payload` and its `issued`. "
            "Give what `flexedge replay` printed."
        )
    if unread:
        log.warning("%s: skipped %d unreadable lines, from line %d", path, unread, first_unread)


def _time_of(record: dict[str, object]) -> float | None:
    """Arrival time if recorded, else `issued`, which in a last will is the time of connecting."""
    payload = record["payload"]
    stamp = record.get("tst") or (payload.get("issued") if isinstance(payload, dict) else None)
    try:
        # Mosquitto 2.0 writes both a Z and the offset; the offset is the correct one.
        return (
            parse_iso(stamp.replace("Z+", "+").replace("Z-", "-"), _UTC)
            if isinstance(stamp, str)
            else None
        )
    except (ValueError, OverflowError):
        return None
