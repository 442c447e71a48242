"""All that the server's thread may read. Nothing in it changes once it is taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Floats
from flexedge.fleet.members.profiles import ProfileReport
from flexedge.fleet.members.reports import BaselineReport, CapacityReport
from flexedge.messages.capacity import Direction
from flexedge.messages.common import level_key
from flexedge.messages.status import ZoneReport
from flexedge.stats.quantiles import QUANTILES
from flexedge.ui.latest import Latest, Range


class Promised(NamedTuple):
    median_kw: float
    min_kw: Mapping[str, float | None]
    max_kw: Mapping[str, float | None]

    def at(self, level: float) -> Range | None:
        least, most = self.min_kw.get(level_key(level)), self.max_kw.get(level_key(level))
        return None if least is None or most is None else Range(least, self.median_kw, most)


class EventRow(NamedTuple):
    id: str
    start: int
    end: int
    #: None until the site knows whether it is heating or cooling.
    direction: Direction | None
    promised: Promised | None
    is_verified: bool
    delivered_kw: float | None
    #: Of a site's events.
    setpoint_change_c: float | None = None
    committed_kw: float | None = None
    #: Of a fleet's events.
    members: int | None = None


class AssignmentRow(NamedTuple):
    site: str
    state: str
    reason: str | None
    setpoint_change_c: float
    committed_kw: float
    least_kw: float
    delivered_kw: float | None


class CallRow(NamedTuple):
    """An event that the fleet has called, with its members: those in trouble first."""

    id: str
    start: int
    end: int
    state: str
    committed_kw: float
    shortfall_kw: float
    booked: int
    called: int
    members: tuple[AssignmentRow, ...]


class ZoneRow(NamedTuple):
    report: ZoneReport
    temp_c: float | None
    heating_c: float | None
    cooling_c: float | None


class MemberRow(NamedTuple):
    id: str
    capacity: CapacityReport | None
    baseline: BaselineReport | None
    profile: ProfileReport | None


@dataclass(frozen=True)
class LoadTrace:
    """The steps from a day ago to the horizon, each with its last forecast and measured load."""

    start: int = 0
    step_s: int = 1
    quantiles: Floats = field(default_factory=lambda: np.empty((0, len(QUANTILES))))
    load_kw: Floats = field(default_factory=lambda: np.empty(0))
    #: The forecasts of steps before this time were not published, but made afterwards.
    published_from: int = 0

    def last_measured(self) -> tuple[int, float, Floats] | None:
        """The newest step with a load: its start, its kW, and the quantiles forecast for it."""
        known = np.flatnonzero(np.isfinite(self.load_kw))
        if not len(known):
            return None
        last = int(known[-1])
        return self.start + last * self.step_s, float(self.load_kw[last]), self.quantiles[last]


@dataclass(frozen=True, eq=False)
class Snapshot:
    id: str
    zone: ZoneInfo
    is_fleet: bool
    now: float
    #: Whether the figures rest on Open-Meteo's data, whose licence asks for a link.
    credits_weather: bool = False
    #: Holds no series that has expired.
    latest: Latest = field(default_factory=Latest)
    trace: LoadTrace = field(default_factory=LoadTrace)
    events: tuple[EventRow, ...] = ()
    input_names: tuple[str, ...] = ()
    zones: tuple[ZoneRow, ...] = ()
    members: tuple[MemberRow, ...] = ()
    calls: tuple[CallRow, ...] = ()
