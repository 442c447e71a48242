"""The service manager's notification socket."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Send a line such as READY=1; outside systemd this does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
