"""Adds the weather service's record to past steps, since a utility's export has no weather."""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Ints
from flexedge.config.weather import WeatherSettings
from flexedge.errors import InputError
from flexedge.runtime.http.client import FetchError
from flexedge.runtime.weather.client import WeatherClient
from flexedge.signals import WEATHER_SIGNALS, Step
from flexedge.site.telemetry.open_meteo import WeatherReplyError, read_reply, step_values
from flexedge.timeline.grid import DAY_S

_EPOCH = date(1970, 1, 1)
_CHUNK_DAYS = 180
# The archive may lag five days, so it is asked only for the days before those.
_ARCHIVE_LAG_DAYS = 6
_MOST_PAST_DAYS = 92


class FilledSteps(NamedTuple):
    steps: list[Step]
    #: How many of them gained a value.
    filled: int
    #: Why others did not, in sentences for the user.
    problems: list[str]


def fill_weather(
    steps: Sequence[Step],
    settings: WeatherSettings,
    step_s: int,
    now: float,
    stored: Iterable[Step] = (),
) -> FilledSteps:
    """`steps`, with the service's value for each weather signal that they and `stored` lack.

    A failure of the service raises nothing: what came before it is kept.
    """
    gaps = _Gaps(steps, stored, step_s, now)
    problems = _fetch(gaps, settings, int(now // DAY_S)) if len(gaps.days()) else []
    if not problems and (count := gaps.count("outdoor_temp_c")):
        problems.append(f"the service has no temperature for {count:,} steps.")
    whole = [
        Step(step.start, step.values | gaps.found[place]) if place in gaps.found else step
        for place, step in enumerate(steps)
    ]
    return FilledSteps(whole, len(gaps.found), problems)


class _Gaps:
    """Which steps still lack which signal, and the values found so far by the step's place."""

    def __init__(
        self, steps: Sequence[Step], stored: Iterable[Step], step_s: int, now: float
    ) -> None:
        self.found: dict[int, dict[str, float]] = {}
        self._step_s = step_s
        self._starts = np.array([step.start for step in steps], dtype=np.int64)
        has_ended = self._starts + step_s <= now
        self._open = {signal: has_ended.copy() for signal in WEATHER_SIGNALS}
        places = {step.start: place for place, step in enumerate(steps)}
        for known in (steps, stored):
            for start, values in known:
                for signal in WEATHER_SIGNALS if start in places else ():
                    if math.isfinite(values.get(signal, math.nan)):
                        self._open[signal][places[start]] = False

    def days(self) -> Ints:
        """The days since 1970, in UTC, on which something is lacking."""
        return np.unique(self._starts[np.any(list(self._open.values()), axis=0)] // DAY_S)

    def count(self, signal: str) -> int:
        return int(self._open[signal].sum())

    def close(self, reply: bytes) -> None:
        for signal, values in step_values(read_reply(reply), self._starts, self._step_s).items():
            places = np.flatnonzero(self._open[signal] & ~np.isnan(values))
            self._open[signal][places] = False
            for place, value in zip(places.tolist(), values[places].tolist(), strict=True):
                self.found.setdefault(place, {})[signal] = value


def _fetch(gaps: _Gaps, settings: WeatherSettings, today: int) -> list[str]:
    try:
        client = WeatherClient(settings)
    except InputError as error:
        return [str(error)]
    problems = []

    def ask(url: str, call: Callable[[], bytes]) -> bool:
        try:
            gaps.close(call())
        except (FetchError, WeatherReplyError) as error:
            problems.append(f"{url}: {error}")
            return False
        return True

    # The newest first, since those count most if a limit cuts the calls short.
    newest = today - _ARCHIVE_LAG_DAYS
    days = gaps.days()
    days = days[days <= newest]
    while len(days):
        chunk = days[days > days[-1] - _CHUNK_DAYS]
        # A day's last steps need the next day's first hours.
        first, last = (_EPOCH + timedelta(int(d)) for d in (chunk[0], min(chunk[-1] + 1, newest)))
        if not ask(settings.archive_url, partial(client.archive, first, last)):
            break
        days = days[days < chunk[0]]
    days = gaps.days()
    if len(recent := days[days >= today - _MOST_PAST_DAYS]):
        ask(settings.url, partial(client.forecast, today - int(recent[0]), 2))
    return problems
