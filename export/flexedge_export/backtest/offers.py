"""What was offered for each event at the midnight before it, beside what it delivered."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats, known_mean, ratio
from flexedge.errors import InputError
from flexedge.files.tables.table import read_table
from flexedge.messages.capacity import Product, direction_of
from flexedge.messages.event import Event
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.capacity.conditions import over_events
from flexedge.site.context import ForecastContext
from flexedge.site.site import Site
from flexedge.timeline.grid import DAY_S
from flexedge_export.dataset import Recording

METHODS = ("flexedge", "quotient", "RC model")
#: A site is still learning in so many of its first events.
EARLY = 10


#: By event id: the mean of the load without events, less the load that was measured.
Truth = Mapping[str, float]


class JudgedEvent(NamedTuple):
    event: Event
    sheds: bool
    is_early: bool
    #: [METHODS, QUANTILES]
    offered_kw: Floats
    #: By the truth if there is one, and else as measured.
    delivered_kw: float
    measured_kw: float


@dataclass
class OfferLog:
    """Asks a site, as it is replayed, what it would offer for the events of each coming day."""

    recording: Recording
    _offered: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._calendar = self.recording.config.calendar()
        self._events = sorted(self.recording.events, key=lambda event: event.start)
        self._days = [self._calendar.local_s(event.start_s) // DAY_S for event in self._events]
        self._day: int | None = None

    def look(self, site: Site, now: int) -> None:
        """Call after each step."""
        day, before = self._calendar.local_s(now) // DAY_S, self._day
        self._day = day
        if before in (None, day) or day not in self._days or not (context := site.context_at(now)):
            return
        for event in (e for e, on in zip(self._events, self._days, strict=True) if on == day):
            direction = direction_of(event.sheds(context.thermal.cooling))
            product = Product(direction, abs(event.setpoint_change_c), event.duration_s)
            place = (event.start_s - context.forecast.start) // context.forecast.step_s
            if place < len(over_events(context.forecast.median, context, event.duration_s)):
                ours = site.offers_of(context, [product]).tables[product]
                tables = [ours, *(by_paper(context, product) for by_paper in (quotient, rc_model))]
                self._offered[event.id] = np.array([table[place] for table in tables])

    def judged(self, site: Site, truth: Truth | None, start: float) -> list[JudgedEvent]:
        """The events from `start` on that had an offer, and whose delivery is known."""
        rows = []
        for number, outcome in enumerate(site.events.outcomes()):
            event = outcome.event
            measured_kw = delivered_kw = (
                np.nan if outcome.delivered_kw is None else outcome.delivered_kw
            )
            if truth:
                delivered_kw = truth.get(event.id, np.nan) * (1 if outcome.sheds else -1)
            if event.id in self._offered and event.start_s >= start and not np.isnan(delivered_kw):
                offered_kw, is_early = self._offered[event.id], number < EARLY
                rows.append(
                    JudgedEvent(
                        event, outcome.sheds, is_early, offered_kw, delivered_kw, measured_kw
                    )
                )
        return rows


def quotient(context: ForecastContext, product: Product) -> Floats:
    """Eq. 6 and 7 of Jiang, Hui and Song, as [starts, QUANTILES], held to at most the load."""
    gap_c = np.abs(context.outlook.outdoor_temp_c - context.outlook.setpoint_c)
    share = product.step_c / np.maximum(gap_c, product.step_c)
    return over_events(share[:, None] * _hvac_kw(context), context, product.duration_s)


def rc_model(context: ForecastContext, product: Product) -> Floats:
    """Eq. 18 and 19 of Jiang, Hui, Hu, Wang and Song: each bound less one fixed power."""
    thermal, outlook, sign = context.thermal, context.outlook, 1 if product.sheds else -1
    drive_c = thermal.drive_c(
        outlook.outdoor_temp_c, outlook.setpoint_c, outlook.solar_wm2, outlook.occupancy
    )
    moved_kw = thermal.conductance_kw_per_c * np.maximum(drive_c - sign * product.step_c, 0)
    table = np.sort(sign * (_hvac_kw(context) - moved_kw[:, None]), axis=1)
    return over_events(table, context, product.duration_s)


def _hvac_kw(context: ForecastContext) -> Floats:
    return np.asarray(context.thermal.hvac_share * np.maximum(context.forecast.quantiles, 0))


def read_truth(path: Path, recording: Recording) -> Truth:
    """A table of `time` and `baseline_hvac_kw` or `baseline_total_kw`."""
    table = read_table(path, ("time",), None)
    names = {f"baseline_{signal}": signal for signal in LOAD_SIGNALS if signal in recording.columns}
    for column in (column for column in names if column in table.columns):
        (times,), load_kw = table.times(["time"], recording.config.zone), table.numbers(column)
        saved_kw = _by_step(np.array(times), np.array(load_kw), recording)
        saved_kw -= recording.columns[names[column]]
        if truth := dict(_by_event(saved_kw, recording)):
            return truth
        raise InputError(
            f"{table.name}: {column} covers no event. Give it a row for each step of the site."
        )
    raise InputError(
        f"{table.name}: line {table.header_line}: no column {' or '.join(names)}. "
        "Add the load as it would have been without the events."
    )


def _by_step(times: Floats, load_kw: Floats, recording: Recording) -> Floats:
    steps = ((times - recording.times[0]) // recording.config.grid.step_s).astype(int)
    used, count = (steps >= 0) & ~np.isnan(load_kw), len(recording.times)
    used &= steps < count
    return ratio(*(np.bincount(steps[used], kw, count) for kw in (load_kw[used], None)))


def _by_event(saved_kw: Floats, recording: Recording) -> Iterator[tuple[str, float]]:
    """Those events of which over half is known."""
    for event in recording.events:
        during_kw = saved_kw[(recording.times >= event.start_s) & (recording.times < event.end_s)]
        if 2 * np.isnan(during_kw).sum() < len(during_kw):
            yield event.id, float(known_mean(during_kw))
