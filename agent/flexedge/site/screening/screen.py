"""The one place where steps are judged, whether they came live, by import or in a replay.

The steps stay stored as they came. They are judged anew each time, so a late reading
or a reported event can lift a doubt, and a restart changes nothing.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Bools, Ints, known_mean, runs_of
from flexedge.config import SiteConfig
from flexedge.signals import LOAD_SIGNALS, Step
from flexedge.site.screening.loads import CAUSES, LoadScreen, MeterFault
from flexedge.site.screening.temperatures import SCREENED, placeholders
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import Disturbance, History


class Suspicion(NamedTuple):
    """A stretch of a load that cannot be true."""

    signal: str
    start: int
    end: int
    fault: MeterFault

    @property
    def cause(self) -> str:
        return CAUSES[self.fault]


def screen(history: History, now: int) -> list[Suspicion]:
    """Hide the steps before `now` that cannot be true, and mark odd days. Oldest first."""
    grid, calendar, past = history.grid, history.calendar, history.until(now)
    # Whole days up to the next local midnight. An hour's slip at a clock change does no harm.
    end = grid.floor(now - calendar.local_s(now) % DAY_S + DAY_S)
    times = grid.starts(end - history.span_s, end).reshape(-1, DAY_S // grid.step_s)
    hidden: dict[str, Bools] = {}
    for signal in (signal for signal in SCREENED if history.has_column(signal)):
        hidden[signal] = placeholders(signal, past.as_measured(signal, times.ravel()))
    odd: dict[str, Bools] = {}
    suspicions: list[Suspicion] = []
    days = calendar.days(times[:, times.shape[1] // 2])
    conditions = past.disturbed(times), calendar.working(days), calendar.closed(days)
    outdoor_c = known_mean(past.as_measured("outdoor_temp_c", times), axis=1)
    for signal in (signal for signal in LOAD_SIGNALS if history.has_column(signal)):
        judge = LoadScreen(past.as_measured(signal, times), signal == "hvac_kw", *conditions)
        hidden[signal] = judge.faults.ravel() > 0
        odd[signal] = np.repeat(judge.odd_days(outdoor_c), times.shape[1])
        suspicions += _stretches(signal, judge.faults.ravel(), times.ravel(), grid.step_s)
    history.set_doubts(times.ravel(), hidden, odd)
    return sorted(suspicions, key=lambda one: one.start)


def screen_record(
    steps: Iterable[Step], config: SiteConfig, disturbances: Iterable[Disturbance] = ()
) -> list[Suspicion]:
    """For a record of any length, oldest first. Each part is judged with the weeks before it."""
    if not config.site.screen_steps:
        return []
    history, found = History(config.grid, config.calendar()), list[Suspicion]()
    history.set_disturbances(disturbances)
    for _, part in groupby(steps, key=lambda step: step.start // (history.span_s // 3)):
        judged_until = history.end
        for step in part:
            history.put(step)
        news = (one for one in screen(history, history.end) if one.end > judged_until)
        found += [one._replace(start=max(one.start, judged_until)) for one in news]
    return found


def summary(suspicions: Iterable[Suspicion], zone: ZoneInfo) -> list[str]:
    """One line for each kind of fault."""
    kinds: dict[tuple[str, str], list[Suspicion]] = {}
    for one in suspicions:
        kinds.setdefault((one.signal, one.cause), []).append(one)
    return [
        f"{signal} cannot be true for {sum(s.end - s.start for s in some) / HOUR_S:g} h in all, "
        f"first at {datetime.fromtimestamp(some[0].start, zone):%F %R}: {cause}. "
        "Those steps are kept, but nothing is learned from them."
        for (signal, cause), some in kinds.items()
    ]


def _stretches(signal: str, faults: Ints, times: Ints, step_s: int) -> Iterator[Suspicion]:
    for fault in CAUSES if faults.any() else ():
        for first, end in zip(*runs_of(faults == fault), strict=True):
            yield Suspicion(signal, int(times[first]), int(times[end - 1]) + step_s, fault)
