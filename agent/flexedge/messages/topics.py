"""Topic names and filters, and a message on its way in or out."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, RootModel

PREFIX = "flexedge/v1"


def _is_one_safe_level(site: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", site):
        raise ValueError("must be 1 to 64 letters, digits, '-', '_' or '.', such as 'office-7'")
    return site


#: Safe as one topic level and as one file name.
SiteId = Annotated[str, AfterValidator(_is_one_safe_level)]


def topic_of(site: str, kind: str) -> str:
    return f"{PREFIX}/{site}/{kind}"


def kind_of(topic: str) -> str | None:
    """The last level of one of our own topics, and None for any other."""
    return topic.rpartition("/")[2] if topic.startswith(PREFIX) else None


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    arrival: float
    retained: bool = False
    #: Whether the core had it once already, while the clock was wrong.
    was_held: bool = False


class Text(RootModel[str]):
    """A payload that is sent as it is."""


@dataclass(frozen=True)
class Outgoing:
    """A message to publish at QoS 1. The route `local` keeps it off the uplink."""

    topic: str
    payload: BaseModel
    retain: bool = True
    route: Literal["both", "local"] = "both"
    #: After this time it is neither sent nor kept by a broker. A series has its own `expires`.
    expires: float | None = None
    #: Makes it a command: it is never stored, and a newer one in the same slot replaces it.
    slot: str | None = None
    #: Of a command: it is dropped unless the state that led to it is on disk.
    needs_checkpoint: bool = False

    def body(self) -> str:
        if isinstance(self.payload, Text):
            return self.payload.root
        return self.payload.model_dump_json(by_alias=True)


def covers(wide: str, narrow: str) -> bool:
    """Whether `wide` matches every topic that `narrow`, a filter or a topic, does."""
    if wide.startswith("$share/") and wide.count("/") > 1:
        wide = wide.split("/", 2)[2]
    if narrow.startswith("$") and wide.startswith(("+", "#")):
        return False
    levels, others = wide.split("/"), narrow.split("/")
    for place, level in enumerate(levels):
        if level == "#":
            return True
        if place == len(others) or others[place] == "#" or level not in ("+", others[place]):
            return False
    return len(levels) == len(others)
