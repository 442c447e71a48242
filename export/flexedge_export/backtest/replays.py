"""What a model or a baseline would have forecast, knowing only what had happened by then."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from flexedge.arrays import Bools, Floats, Ints
from flexedge.site.agent import Agent
from flexedge.site.replay import Replay
from flexedge.stats.quantiles import MEDIAN, QUANTILES
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import SPAN_S, History
from flexedge_export.backtest.baselines import (
    ERROR_WINDOW_S,
    RULES,
    forecast_by_rules,
    with_intervals,
)
from flexedge_export.backtest.offers import OfferLog
from flexedge_export.dataset import Recording

#: The daemon is taken to have started this long before the first forecast that is scored.
WARM_UP_S = 90 * DAY_S
_MOST_PROBED_DAYS = 28


@dataclass(frozen=True)
class Schedule:
    """The steps of each forecast, as [forecasts, steps]; it is issued as the first one starts."""

    #: Issued at each local midnight.
    daily: Ints
    #: Issued hourly before and during sample days, so every lead time is scored on the same steps.
    rolling: Ints
    #: Which steps of `rolling` lie in those days.
    probed: Bools

    @classmethod
    def of(cls, recording: Recording, start: float) -> "Schedule":
        config = recording.config
        hours = recording.times[:: config.grid.per_hour]
        new_day = 1 + np.flatnonzero(np.diff(config.calendar().days(hours)))
        ahead = config.grid.starts(0, config.forecast.horizon_h * HOUR_S)
        midnights = hours[new_day][hours[new_day] >= start]
        days = midnights[midnights >= start + config.forecast.horizon_h * HOUR_S]
        stride = 1 + len(days) // _MOST_PROBED_DAYS
        days = days[:: stride + (stride % 7 == 0)]  # Avoid sampling a single weekday.
        rolling = hours[hours >= start, None] + ahead
        probed = np.isin(rolling, days[:, None] + config.grid.starts(0, DAY_S))
        useful = probed.any(axis=1)
        return cls(midnights[:, None] + ahead, rolling[useful], probed[useful])

    def issues(self) -> set[int]:
        return {*self.daily[:, 0].tolist(), *self.rolling[:, 0].tolist()}


@dataclass(frozen=True)
class Forecasts:
    """In kW, on a schedule; NaN where there was none."""

    daily_quantiles: Floats
    rolling_medians: Floats


def loads_at(recording: Recording, times: Ints) -> Floats:
    """The load to score against: unknown in events and their rebounds."""
    load = np.append(recording.normal(recording.load_signal), np.nan)
    return np.asarray(load[np.searchsorted(recording.times, times)], np.float32)


def replay_agent(
    agent: Agent,
    recording: Recording,
    schedule: Schedule,
    perfect_weather: bool,
    label: str | None,
    offers: OfferLog | None = None,
) -> Forecasts:
    """Run the core through the recording, and ask it for the baseline that it would publish."""
    issues, signal = schedule.issues(), recording.load_signal
    steps = list(recording.steps(min(issues) - WARM_UP_S))
    replay = Replay(agent, recording.events, show_from=np.inf)
    if perfect_weather:
        replay.use_as_weather_forecast(steps)
    daily = np.full((*schedule.daily.shape, len(QUANTILES)), np.nan, np.float32)
    rolling = np.full(schedule.rolling.shape, np.nan, np.float32)
    for step in tqdm(steps, label, unit="step", disable=not label, mininterval=1):
        list(replay.of_steps([step]))
        now = step.start + recording.config.grid.step_s
        if offers:
            offers.look(agent.site, now)
        made = agent.site.forecaster.predict(agent.site.history, now) if now in issues else None
        if made and made.signal == signal:
            daily[schedule.daily[:, 0] == now] = made.quantiles
            rolling[schedule.rolling[:, 0] == now] = made.quantiles[:, MEDIAN]
    return Forecasts(daily, rolling)


def replay_baselines(recording: Recording, schedule: Schedule) -> dict[str, Forecasts]:
    # Baselines start earlier, to collect the errors that their first intervals are based on.
    daily = Schedule.of(recording, schedule.daily[0, 0] - ERROR_WINDOW_S).daily
    rows = {int(times[0]): times for times in (*daily, *schedule.rolling)}
    signal = recording.load_signal
    made = {
        now: forecast_by_rules(history, signal, rows[now])
        for now, history in _histories(recording, min(rows))
        if now in rows
    }

    def medians(name: str, times: Ints) -> Floats:
        return np.array([made[now][name] for now in times[:, 0]], np.float32).reshape(times.shape)

    loads = loads_at(recording, daily)
    return {
        name: Forecasts(
            with_intervals(medians(name, daily), loads, daily)[-len(schedule.daily) :],
            medians(name, schedule.rolling),
        )
        for name in RULES
    }


def _histories(recording: Recording, start: int) -> Iterator[tuple[int, History]]:
    """The end of each step from well before `start`, and the history as it stood then."""
    config = recording.config
    history = History(config.grid, config.calendar())
    history.set_disturbances(recording.disturbances())
    for step in recording.steps(start - SPAN_S):
        history.put(step)
        yield history.end, history
