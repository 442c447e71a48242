"""A site's recorded steps as the hourly series that models learn from."""

from collections.abc import Sequence

import numpy as np

from flexedge.arrays import known_mean
from flexedge.baseline.features import Hourly
from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.messages.event import Event
from flexedge.signals import LOAD_SIGNALS, SIGNALS, Step


def hourly_of(
    steps: Sequence[Step], config: SiteConfig, events: Sequence[Event] = ()
) -> tuple[int, Hourly]:
    """The first hour's start, and the series. Load in events and their rebounds is left out."""
    present = [signal for signal in SIGNALS if any(signal in step.values for step in steps)]
    load_signal = next((signal for signal in LOAD_SIGNALS if signal in present), None)
    if load_signal is None:
        raise InputError("the data has no load to learn from. Give it hvac_kw or total_kw.")
    grid = config.grid
    start = grid.hourly.floor(steps[0].start)
    times = grid.starts(start, grid.hourly.ceil(steps[-1].start + grid.step_s))
    places = np.searchsorted(times, [step.start for step in steps])
    columns = {signal: np.full(len(times), np.nan) for signal in present}
    for signal, column in columns.items():
        column[places] = [step.values.get(signal, np.nan) for step in steps]
    for event in events:
        end = event.end_s + 60 * config.events.rebound_min
        columns[load_signal][(times >= grid.floor(event.start_s)) & (times < end)] = np.nan
    means = {s: known_mean(c.reshape(-1, grid.per_hour), axis=1) for s, c in columns.items()}
    return start, Hourly.of(start, means.pop(load_signal), means, config.calendar())
