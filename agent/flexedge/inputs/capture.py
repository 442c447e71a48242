"""Messages recorded with `mosquitto_sub -F %j`."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

from flexedge.errors import InputError
from flexedge.messages.topics import Incoming
from flexedge.textfile import read_text
from flexedge.timeline.stamps import parse_iso


def is_capture(path: Path) -> bool:
    return read_text(path).lstrip().startswith("{")


def read_capture(path: Path, zone: ZoneInfo) -> Iterator[Incoming]:
    """The messages in the order that they arrived."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        try:
            record = json.loads(line)
            if "payload_base64" in record:
                payload = base64.b64decode(record["payload_base64"])
            else:
                payload = (record["payload"] or "").encode()
            arrival = parse_iso(record["tst"], zone)
            yield Incoming(record["topic"], payload, arrival, bool(record.get("retain")))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path}: line {number} is not a message. Record with `mosquitto_sub -F %j`."
            ) from None
