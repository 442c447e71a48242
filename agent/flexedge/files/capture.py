"""Messages recorded with `mosquitto_sub -F %j`."""

import base64
import codecs
import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from flexedge.config import SiteConfig
from flexedge.errors import InputError, printable
from flexedge.messages.topics import Incoming
from flexedge.signals import Step
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.device_time import parse_stamp
from flexedge.site.telemetry.skips import SkipError
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.timeline.grid import DAY_S

log = logging.getLogger(__name__)

#: `%j` cuts a payload at its first zero byte. This format keeps binary payloads whole.
BINARY_FORMAT = '{"tst":%U,"topic":"%t","retain":%r,"payload_hex":"%x"}'

# A JSON escape takes up to six characters for one byte of payload.
_LONGEST_LINE = 8 * limits.PAYLOAD_BYTES
# Mosquitto 2.0 writes the local time, a spurious Z, and then the real offset.
_FALSE_Z = re.compile(r"Z(?=[-+][0-9])")
_YEAR_3000 = 32_503_680_000
_CURE = "Record with `mosquitto_sub -F %j`, or delete that line"


def is_capture(path: Path) -> bool:
    """Whether the file starts like a JSON object. False if it cannot be opened."""
    try:
        with _open(path) as file:
            return bool(re.match(r'\s*\{\s*"', file.read(4096)))
    except (OSError, UnicodeError):
        return False


def read_capture(path: Path, zone: ZoneInfo) -> Iterator[Incoming]:
    """The messages in the order of the file, one line in memory at a time."""
    has_warned = False
    for number, line in _lines(path):
        try:
            message, is_cut = _message(json.loads(line, strict=False), zone)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, SkipError):
            if number == 1 or line.endswith("\n"):
                raise InputError(f"{path}: line {number} is not a message. {_CURE}.") from None
            log.warning("%s: left out line %d, where the recording broke off", path, number)
            return
        if is_cut and not has_warned:
            has_warned = True
            cure = f"Record binary payloads with -F '{BINARY_FORMAT}'"
            log.warning("%s: line %d: the payload is cut at a zero byte. %s", path, number, cure)
        yield message


def capture_steps(path: Path, config: SiteConfig) -> list[Step]:
    """The steps that the daemon would have stored by the end, oldest first."""
    if not config.input:
        raise InputError(
            f"{path}: a capture is read by the [[input]] tables of the settings, and there are "
            "none. `flexedge discover` writes them."
        )
    telemetry, grid = Telemetry(config, WeatherForecast()), config.grid
    rows: dict[int, dict[str, float]] = {}

    def keep(steps: list[Step]) -> None:
        for start, values in steps:
            rows.setdefault(start, {}).update(values)

    count, last = 0, 0.0
    for message in read_capture(path, config.zone):
        keep(telemetry.close(message.arrival))
        telemetry.take(message)
        count, last = count + 1, message.arrival
    # The last step counts if half of it was recorded, like any other.
    keep(telemetry.flush(last + grid.step_s / 2))
    health = telemetry.health(last)
    if not health.readings:
        raise InputError(
            f"{path}: none of its {count} messages gives a reading. "
            "`flexedge readings` says why each is skipped."
        )
    skipped = "".join(f", {n} {why}" for why, n in Counter(health.skipped).most_common())
    log.info("%s: a capture of %d messages: %d readings%s", path, count, health.readings, skipped)
    for problem in filter(None, (report.problem for report in health.inputs)):
        log.warning("%s: %s", path, printable(problem))
    known = ({k: v for k, v in rows[start].items() if not math.isnan(v)} for start in sorted(rows))
    return [Step(*step) for step in zip(sorted(rows), known, strict=True) if step[1]]


def _open(path: Path) -> TextIO:
    """Payloads are written byte for byte, so the file need not be valid UTF-8."""
    with path.open("rb") as file:
        head = file.read(2)
    if head in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return path.open(encoding="utf-16", errors="replace")
    if len(head) == 2 and head.count(0) == 1:
        return path.open(encoding="utf-16-be" if head[1] else "utf-16-le", errors="replace")
    return path.open(encoding="utf-8-sig", errors="surrogateescape")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    try:
        with _open(path) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    size = f"{_LONGEST_LINE >> 20} MiB"
                    raise InputError(f"{path}: line {number} is over {size}. Delete that line.")
                if line.strip("\ufeff \t\n\0\x1a"):
                    yield number, line.lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


def _message(record: dict[str, Any], zone: ZoneInfo) -> tuple[Incoming, bool]:
    """The message, and whether the recording truncated its payload."""
    stamp, topic = record["tst"], record["topic"]
    arrival = parse_stamp(_FALSE_Z.sub("", stamp) if isinstance(stamp, str) else stamp, zone, 0)
    if not isinstance(topic, str) or not -DAY_S < arrival < _YEAR_3000:
        raise ValueError("no topic or no time")
    is_cut = False
    if "payload_base64" in record:
        payload = base64.b64decode(record["payload_base64"])
    elif "payload_hex" in record:
        payload = bytes.fromhex(record["payload_hex"])
    elif isinstance(body := record["payload"], str):
        payload = body.encode(errors="surrogateescape")
        is_cut = len(payload) + 1 < record.get("payloadlen", 0)
    else:
        payload = b"" if body is None else json.dumps(body).encode()  # As `-F %J` writes it.
    try:
        topic.encode()
    except UnicodeEncodeError:  # Topics are UTF-8, so an editor has saved it in a code page.
        topic = topic.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return Incoming(topic, payload, arrival, bool(record.get("retain"))), is_cut
