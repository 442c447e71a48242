"""The interface that each payload format's decoder implements."""

from abc import ABC, abstractmethod
from datetime import tzinfo
from typing import Any

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming

#: The stamp of a value that came without one. None is a stamp that should be there and is not.
ON_ARRIVAL = object()
#: The value that marks a device, and all devices under it, as offline (a Sparkplug death).
OFFLINE = object()

#: (device, value, unit, stamp, zone). The device tells apart those behind one wildcard. The unit
#: and the zone are None unless the payload names them. The value is a VoidError where the payload
#: says that there is none. A plain tuple: one is made per message.
Sample = tuple[str, object, str | None, object, tzinfo | None]


class Decoder(ABC):
    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings

    @abstractmethod
    def decode(self, message: Incoming) -> list[Sample]:
        """Raises SkipError. The list is never empty."""

    def filters(self) -> list[str]:
        """The topic filters to subscribe to."""
        return [self._settings.topic]

    def memory(self) -> dict[str, Any]:
        """State kept from earlier messages, as JSON values; a restore updates it in place."""
        return {}


def is_within(device: str, parent: str) -> bool:
    return f"{device}/".startswith(f"{parent}/")


def text_of(payload: bytes) -> str:
    """Small devices pad with NUL, and write the degree sign in Latin-1."""
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = payload.decode("latin-1")
    return text.strip("\0 \t\r\n")
