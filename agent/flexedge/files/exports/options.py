"""The options that tell how to read an ambiguous file."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

Edge = Literal["start", "end"]


@dataclass(frozen=True)
class FileOptions:
    """Whatever is left at its default is worked out from the file."""

    #: Each is NAME or SIGNAL=NAME. Several for one power signal add up.
    columns: tuple[str, ...] = ()
    unit: str | None = None
    #: The scale of temperatures whose heading names none.
    degrees: Literal["C", "F"] | None = None
    register: bool | None = None
    day_first: bool | None = None
    stamps: Edge | None = None
    decimal: Literal["point", "comma"] | None = None
    #: The time zone of timestamps that have no offset, if it is not the site's.
    zone: tzinfo | None = None
