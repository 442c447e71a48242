"""From hourly means to steps: the course that the load takes inside each hour."""

import numpy as np

from flexedge.arrays import Floats, filled, known_mean, ratio
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History

_LIKE_DAYS = 10


def course_within_hours(
    history: History, signal: str, start: int, means_kw: Floats
) -> tuple[Floats, Floats]:
    """How each step differs from its hour's mean, and each hour's variance around that.

    Like days give the course where they agree, as at a timed start. Where they do not, as with a
    compressor that cycles, it is the slope between the neighbouring hours.
    """
    grid = history.grid
    if grid.per_hour == 1:
        return np.zeros((len(means_kw), 1)), np.zeros(len(means_kw))
    hours = history.like_times(start + HOUR_S * np.arange(len(means_kw)), _LIKE_DAYS)
    loads = history.normal_at(signal, hours[..., None] + grid.step_s * np.arange(grid.per_hour))
    loads[np.isnan(loads).mean(axis=2) >= 0.5] = np.nan
    departures = loads - known_mean(loads, axis=2)[..., None]
    days = (~np.isnan(departures)).any(axis=2).sum(axis=0)

    place = (np.arange(grid.per_hour) + 0.5) / grid.per_hour - 0.5
    slope = _gentle_slopes(means_kw)[:, None] * place
    usual = filled(known_mean(departures, axis=0), slope)
    scatter = known_mean(known_mean((departures - usual) ** 2, axis=2), axis=0)
    variance = ratio(scatter * days, days - 1)
    if np.isnan(variance).any():
        variance = filled(variance, _recent_variance(history, signal, start + HOUR_S))
    # James and Stein's factor: the share of the usual course that is more than chance.
    chance = ratio(variance, days)
    trust = filled(1 - ratio(chance, ((usual - slope) ** 2).mean(axis=1))).clip(0, 1)
    return slope + trust[:, None] * (usual - slope), variance + trust * filled(chance)


def _gentle_slopes(means: Floats) -> Floats:
    """The smaller of the changes to either neighbour, so that a jump tilts neither side of it."""
    changes = np.diff(means, prepend=means[0], append=means[-1])
    before, after = changes[:-1], changes[1:]
    return np.where(before * after > 0, np.where(abs(before) < abs(after), before, after), 0.0)


def _recent_variance(history: History, signal: str, end: int) -> float:
    loads = history.normal(signal, end - 48 * HOUR_S, end).reshape(48, -1)
    return float(filled(known_mean((loads - known_mean(loads, axis=1)[:, None]) ** 2)))
