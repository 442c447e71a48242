"""Test events that would teach most: each lowers the offers' mean doubt as far as one event can.

The log of the response is taken as a Gaussian process over the step, the length and the hour. Its
variance does not depend on what the events deliver, so a whole series can be planned ahead.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History

#: Tests keep to these local hours, when someone is there to notice a fault.
_DAY_H = (7, 20)
_USUAL_H = (9, 17)
# Standard deviations of the log of the response: its level, its slopes and bends in the logs of the
# step and the length, what depends on the hour, and the scatter of one event.
_LEVEL, _SLOPE, _BEND, _BY_HOUR, _SCATTER = 0.8, 0.3, 0.2, 0.3, 0.15
_ALIKE_H = 3.0
#: The error of measuring, for a step of 2 °C. A smaller step is lost in it sooner.
_ERROR = 0.12


class Lesson(NamedTuple):
    """One event. `hour` is its local start."""

    hour: float
    step_c: float
    duration_s: int


def running_hours(history: History) -> Ints:
    """The daytime hours in which the load of a working day is in the upper half of its range."""
    hours = history.grid.hourly.starts(history.end - history.span_s, history.end)
    load_kw = history.hourly_at(history.load_signal() or "", hours)
    slots = history.calendar.slots(hours) == 24 + np.arange(24)[:, None]
    usual_kw = known_mean(np.where(slots, load_kw, np.nan), axis=1)
    daytime = np.arange(*_DAY_H)
    middle_kw = (np.fmin.reduce(usual_kw) + np.fmax.reduce(usual_kw[daytime])) / 2
    running = daytime[usual_kw[daytime] >= middle_kw]
    return running if len(running) else np.arange(*_USUAL_H)


def best_lessons(
    past: Sequence[Lesson], hours: Ints, steps_c: Sequence[float], durations_s: Sequence[int]
) -> Iterator[Lesson]:
    """Without end, the best next one. Where it can, an event lies wholly within `hours`."""
    every = [Lesson(*one) for one in itertools.product(hours.tolist(), steps_c, durations_s)]
    choices = [
        one for one in every if np.isin(one.hour + np.arange(one.duration_s / HOUR_S), hours).all()
    ] or every
    lessons = np.array([*choices, *past], float)
    covariance, noise = _covariance(lessons), _SCATTER**2 + (_ERROR * 2 / lessons[:, 1]) ** 2

    def learn(place: int) -> None:
        linked = covariance[place].copy()
        covariance[:] -= np.outer(linked, linked) / (linked[place] + noise[place])

    for place in range(len(choices), len(lessons)):
        learn(place)
    while True:
        gains = (covariance[: len(choices)] ** 2).sum(axis=0) / (np.diag(covariance) + noise)
        learn(best := int(gains[: len(choices)].argmax()))
        yield choices[best]


def _covariance(lessons: Floats) -> Floats:
    hour, step_c, duration_s = lessons.T
    logs = np.log([step_c / 2, duration_s / (2 * HOUR_S)])
    terms = np.vstack([np.full(len(hour), _LEVEL), _SLOPE * logs, _BEND * logs**2])
    middles = hour + duration_s / HOUR_S / 2
    by_hour = np.exp(-(((middles[:, None] - middles) / _ALIKE_H) ** 2) / 2)
    return np.asarray(terms.T @ terms + _BY_HOUR**2 * by_hour)
