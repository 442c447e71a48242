"""Scores one site's backtest, for the tables and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean
from flexedge.errors import InputError
from flexedge.stats.quantiles import LEVELS, MEDIAN
from flexedge.timeline.grid import HOUR_S
from flexedge_export.backtest.baselines import RULES
from flexedge_export.backtest.metrics import (
    IntervalScores,
    PointScores,
    interval_scores,
    point_scores,
    tag_agreement,
)
from flexedge_export.backtest.offers import JudgedEvent
from flexedge_export.backtest.replays import Forecasts, Schedule, loads_at
from flexedge_export.dataset import Recording

_WEEK_DAYS = 7


@dataclass(frozen=True)
class Scores:
    point: PointScores
    by_level: dict[float, IntervalScores]
    tag_agreement: float
    #: For each hour of lead time.
    mae_by_lead_kw: Floats


@dataclass(frozen=True)
class Week:
    """Seven day-ahead forecasts end to end, for a fan chart."""

    times: Ints
    load_kw: Floats
    quantiles: dict[str, Floats]


@dataclass(frozen=True)
class Backtest:
    signal: str
    zone: ZoneInfo
    #: The starts of the first and the last step that were scored.
    span: tuple[int, int]
    steps: int
    #: Models first, then baselines.
    scores: dict[str, Scores]
    weeks: dict[str, Week]
    #: With the offers of the first model.
    events: Sequence[JudgedEvent] = ()
    has_truth: bool = False

    @property
    def models(self) -> list[str]:
        return [name for name in self.scores if name not in RULES]

    def local(self, time: int) -> datetime:
        return datetime.fromtimestamp(time, self.zone)


def score(
    recording: Recording,
    schedule: Schedule,
    forecasts: Mapping[str, Forecasts],
    trained_spans: list[tuple[float, float]],
) -> Backtest:
    """Score on common steps: those that every model and rule forecast, and none trained on."""

    def loads(times: Ints, medians: list[Floats]) -> Floats:
        unfair = np.isnan(np.sum(medians, axis=0))
        for start, end in trained_spans:
            unfair |= (times >= start) & (times < end)
        return np.where(unfair, np.nan, loads_at(recording, times))

    daily = loads(schedule.daily, [f.daily_quantiles[..., MEDIAN] for f in forecasts.values()])
    rolling = loads(schedule.rolling, [f.rolling_medians for f in forecasts.values()])
    rolling[~schedule.probed] = np.nan
    scored = ~np.isnan(daily)
    if not scored.any():
        raise InputError(
            "no step is left to score. Give it load after --from that no model was trained on, "
            "and a few days of load before."
        )
    per_hour = recording.config.grid.per_hour
    horizon_h = recording.config.forecast.horizon_h

    def first_day(values: Floats) -> Floats:
        return known_mean(values.reshape(len(values), horizon_h, per_hour), axis=2)[:, :24]

    scores = {}
    for name, made in forecasts.items():
        quantiles, load = made.daily_quantiles[scored].astype(float), daily[scored].astype(float)
        misses = known_mean(np.abs(made.rolling_medians - rolling), axis=0)
        scores[name] = Scores(
            point_scores(quantiles, load),
            {level: interval_scores(quantiles, load, level) for level in LEVELS},
            tag_agreement(first_day(made.daily_quantiles[..., MEDIAN]), first_day(daily)),
            known_mean(misses.reshape(horizon_h, per_hour), axis=1),
        )
    times = schedule.daily[scored]
    models = {name: f.daily_quantiles for name, f in forecasts.items() if name not in RULES}
    return Backtest(
        recording.load_signal,
        recording.config.zone,
        (int(times.min()), int(times.max())),
        len(np.unique(times)),
        scores,
        _telling_weeks(schedule.daily, daily, models),
    )


def _telling_weeks(times: Ints, load: Floats, models: Mapping[str, Floats]) -> dict[str, Week]:
    """The weeks with the models' median and highest error, so the charts aren't cherry-picked."""
    misses = np.mean([np.abs(made[..., MEDIAN] - load) for made in models.values()], axis=0)
    weeks = [slice(first, first + _WEEK_DAYS) for first in range(0, len(times), _WEEK_DAYS)]
    known = [np.count_nonzero(~np.isnan(load[week])) for week in weeks]
    full = [week for week, count in zip(weeks, known, strict=True) if count > max(known) / 2]
    ranked = sorted(full, key=lambda week: float(known_mean(misses[week])))
    chosen = {"A typical week": ranked[(len(ranked) - 1) // 2]}
    if len(ranked) > 1:
        chosen["The hardest week"] = ranked[-1]
    # A chart can show about four points an hour.
    after_s = times[0] - times[0, 0]
    shown = np.flatnonzero(after_s < 24 * HOUR_S)
    shown = shown[:: max(1, np.count_nonzero(after_s < HOUR_S) // 4)]
    return {
        title: Week(
            times[week, shown].ravel(),
            load[week, shown].ravel(),
            {name: np.concatenate(made[week, shown]) for name, made in models.items()},
        )
        for title, week in chosen.items()
    }
