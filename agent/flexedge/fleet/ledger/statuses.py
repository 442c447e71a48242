"""What each member's last `status` says of its events. A site of any release says as much."""

import math
from typing import NamedTuple

from pydantic import Field, ValidationError

from flexedge.fleet.members.reports import CLOCK_SKEW_S
from flexedge.messages.common import Payload
from flexedge.messages.event import Terms
from flexedge.messages.status import LISTED, Booking, Refusal
from flexedge.messages.topics import Incoming

#: A status that is older than the one before it was overtaken, unless its clock has been set back.
_OVERTAKEN_WITHIN_S = 60
_MOST_BOOKINGS = 200
_LONGEST_REASON = 300


class _EventFields(Payload):
    online: bool
    flags: list[str] = Field(default=[])
    events: list[Booking] = Field(default=[], max_length=_MOST_BOOKINGS)
    events_heard: int = 0
    refused_events: list[Refusal] = Field(default=[])


class HeldEvent(NamedTuple):
    terms: Terms
    share: float


class MemberStatus(NamedTuple):
    issued: float
    events_heard: int
    arrival: float
    #: False while its clock is wrong: it then holds its events, but would miss their time.
    can_act: bool
    events: dict[str, HeldEvent]
    #: A site lists only its next few events, so it may hold others from this time on.
    listed_until: float
    refusals: tuple[tuple[float, str], ...]

    def refusal_of(self, id_: str) -> tuple[float, str]:
        """The time and the cause of its last refusal of an event; (0, "") if there is none."""
        for time, reason in reversed(self.refusals):
            if reason.startswith(repr(id_)):
                return time, reason.removeprefix(repr(id_)).lstrip(": ")
        return 0.0, ""


class MemberStatuses:
    def __init__(self) -> None:
        self.latest: dict[str, MemberStatus] = {}
        self.offline: set[str] = set()
        #: Rises whenever some member lists other events than it did.
        self.version = 0
        self._news: set[str] = set()

    def take(self, site: str, message: Incoming) -> None:
        try:
            said = _EventFields.model_validate_json(message.payload)
        except ValidationError:
            return
        # A last will lists no events, which does not mean that the site holds none.
        if not said.online:
            self.offline.add(site)
            return
        self.offline.discard(site)
        last, status = self.latest.get(site), _read(said, message.arrival)
        if (
            last
            and status[:2] < last[:2]
            and 0 <= status.arrival - last.arrival < _OVERTAKEN_WITHIN_S
        ):
            return
        self.version += status.events != (last.events if last else {})
        self.latest[site] = status
        self._news.add(site)

    def take_news(self) -> set[str]:
        """The members that have sent a status since the last call."""
        news, self._news = self._news, set()
        return news

    def forget(self, site: str) -> None:
        self.latest.pop(site, None)
        self.offline.discard(site)
        self._news.discard(site)


def _read(said: _EventFields, arrival: float) -> MemberStatus:
    events = {
        one.id[:128]: HeldEvent(
            (int(one.start.timestamp()), int(one.end.timestamp()), one.setpoint_change_c),
            one.held_share,
        )
        for one in said.events
    }
    last_start = max((held.terms[0] for held in events.values()), default=0)
    issued = said.issued.timestamp()
    return MemberStatus(
        issued=issued,
        events_heard=said.events_heard,
        arrival=arrival,
        can_act="clock_behind" not in said.flags and issued <= arrival + CLOCK_SKEW_S,
        events=events,
        listed_until=last_start if len(said.events) == LISTED else math.inf,
        refusals=tuple(
            (one.time.timestamp(), one.reason[:_LONGEST_REASON])
            for one in said.refused_events[-LISTED:]
        ),
    )
