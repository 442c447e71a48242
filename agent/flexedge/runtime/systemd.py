"""What systemd expects: notifications, watchdog pings, and log lines with a priority."""

import contextlib
import logging
import os
import socket
import sys
import time

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def notify(state: str) -> None:
    """Send a line such as READY=1; outside systemd this does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.settimeout(1)
            out.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


class Watchdog:
    """Pings systemd from the core's own thread, so that a hung core gets restarted."""

    def __init__(self) -> None:
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = min(int(limit_us) / 4e6, 10) if limit_us.isdecimal() else 10
        self._due = 0.0

    def feed(self) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._every_s
            notify("WATCHDOG=1")


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 2)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def format_logs() -> None:
    """The journal stamps each line itself, and reads a priority; anywhere else needs the time."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    with contextlib.suppress(OSError):
        stream = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
            formatter = _JournalFormatter()
    for handler in logging.getLogger("flexedge").handlers:
        handler.setFormatter(formatter)
