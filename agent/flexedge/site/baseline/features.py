"""The forecasting model's input features. Training and inference both call `build_features`.

Models work on clock hours, whatever the site's step. Each predicts how far the load will lie
from the profile of like days, in units of that profile's recent error, so that one model serves
buildings of any size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean
from flexedge.site.baseline.analogs import Analogs, last_year_columns
from flexedge.site.baseline.days import (
    CONTEXT_H,
    DAYS,
    HORIZON_H,
    LEADS,
    TODAY,
    DayWindow,
    HourlyHistory,
    LikeDayProfiles,
    average,
    flat,
    trailing_means,
)
from flexedge.site.baseline.weather_features import weather_columns
from flexedge.timeline.calendar import Calendar, date_of

#: A model file names the version that it was trained on, and the inputs that it reads. A released
#: input never changes: a later version adds inputs under new names, so old files go on working.
FEATURES_VERSION = 4
#: It has `past`, `future` and `local_hours`.
FIRST_RELEASED_VERSION = 3
SEQUENCE_H = 14 * 24
#: This many of the last columns of `future` describe the calendar and the lead.
CALENDAR_COLUMNS = 27

_LIMIT = 8.0
_ANGLES = np.arange(24) * (np.pi / 12)
_WAVES = np.array([wave(harmonic * _ANGLES) for harmonic in (1, 2) for wave in (np.sin, np.cos)])
_LEAD_CURVES = np.array([LEADS / 24, np.exp(-LEADS / 1.5), np.exp(-LEADS / 6)])
_SHIFTS_OF_USUAL = np.array([[-2], [-1], [1]])
_SHIFTS_OF_LOAD = np.array([[-25], [-23], [-169], [-167]])


@dataclass(frozen=True)
class Features:
    """A model's inputs. Its output is a load of `reference_kw + scale_kw * output`."""

    past: Floats  # [SEQUENCE_H, channels]
    future: Floats  # [HORIZON_H, columns]
    reference_kw: Floats  # [HORIZON_H]
    scale_kw: float
    #: [HORIZON_H], local hours since 1970: a tuned model of the first release reads them.
    local_hours: Ints
    analogs: Floats  # [HORIZON_H, channels, ANALOG_DAYS]
    run_ups: Floats  # [ANALOG_DAYS, columns]
    last_year: Floats  # [HORIZON_H, columns]


def _lag_columns(days: DayWindow, profiles: LikeDayProfiles) -> Floats:
    """The same hour on earlier days, and the hours around it, relative to the reference."""
    load, usual, anomaly, weights = profiles.load, profiles.usual, profiles.anomaly, days.weights
    like, same = days.latest(load, weights.like, 7), days.latest(load, weights.same, 4)
    count = (~np.isnan(like)).sum(axis=0)
    last = np.maximum(count - 1, 0)
    by_day = known_mean(np.array([usual, anomaly]), axis=2)
    extremes = np.array([by_day[0], np.fmin.reduce(usual, axis=1), np.fmax.reduce(usual, axis=1)])
    loads = [
        like,
        same,
        np.sort(like, axis=0)[[0 * last, last // 2, last], LEADS],
        days.targets(profiles.others),
        flat(usual)[days.ahead + _SHIFTS_OF_USUAL],
        flat(load)[days.ahead + _SHIFTS_OF_LOAD],
        extremes[:, days.day],
        np.full((1, HORIZON_H), flat(load)[days.behind[0]]),
    ]
    unrest = np.abs(anomaly)
    others = [
        by_day[1, days.day - 7],
        by_day[1, days.day - 14],
        days.targets(average(weights.like_slow, unrest)),
        known_mean(unrest[-19:], axis=0)[days.hour],
        3 * np.arcsinh(profiles.reference_kw / profiles.scale_kw / 3),
        3 * (np.abs(like) < 0.02 * profiles.size_kw).sum(axis=0) / (last + 1),
        count / 2,
        (~np.isnan(same)).sum(axis=0),
        3 * np.isnan(days.targets(usual)),
        3 * np.isnan(flat(load)[days.ahead - 24]),
    ]
    return np.concatenate(
        [
            (np.concatenate(loads) - profiles.reference_kw) / profiles.scale_kw,
            days.latest(anomaly, weights.earlier, 3),
            days.latest(anomaly, weights.same, 2),
            others,
        ]
    )


def _state_values(days: DayWindow, profiles: LikeDayProfiles) -> Floats:
    """How the building has been departing from its profile, and how long departures last."""
    anomaly = days.recent(profiles.anomaly, 28 * 24)
    load = days.recent(profiles.load, 28 * 24) / profiles.scale_kw
    known = np.flatnonzero(~np.isnan(load))
    age_h = known[0] if len(known) else len(load) - 1
    errors = load[:SEQUENCE_H] - days.recent(profiles.others, SEQUENCE_H) / profiles.scale_kw
    week = anomaly[:168]
    series = np.array([week, errors[1, :168], np.abs(week), 3 * np.abs(week - anomaly[1:169])])
    level, quick, unrest, jitter = trailing_means(series, (1, 3, 6, 12, 18, 24, 48, 72, 168))
    whole = filled(anomaly)
    persistence = np.array([whole[lag:] @ whole[:-lag] for lag in (1, 3, 6, 12, 24, 48, 168)])
    return np.concatenate(
        [
            anomaly[[0, 1, 2, 3, 4, 5, age_h, 23, 24, 25]],
            level[1:],
            quick[[0, 1, 3, 5]],
            unrest[[2, 5, 7, 8]],
            jitter[[3, 8]],
            4 * persistence / (whole @ whole + 20),
            3 * np.log(known_mean(np.abs(errors), axis=1) + 0.05),
            load[1:3] - load[0],
            np.log([1 + age_h, (1 + len(known)) / 400, profiles.size_kw / profiles.scale_kw]),
        ]
    )


def _calendar_columns(days: DayWindow) -> Floats:
    dates = [date_of(days.first + day) for day in range(TODAY, DAYS)]
    year_end = np.array([not (1, 2) < (date.month, date.day) < (12, 24) for date in dates])
    last_day = days.behind[0] // 24
    return 3.0 * np.concatenate(
        [
            _WAVES[:, days.hour],
            days.kinds[days.day] == np.arange(7)[:, None],
            days.working.take(np.add.outer((-2, -1, 0, 1), days.day), mode="clip"),
            days.closed.take(np.add.outer((-7, -1, 0, 1), days.day), mode="clip"),
            [
                days.working[days.day] == days.working[last_day],
                days.day == last_day,
                days.lesser[days.day],
                days.precedents[days.day],
                year_end[days.day - TODAY],
            ],
            _LEAD_CURVES,
        ]
    )


def _sequence(days: DayWindow, profiles: LikeDayProfiles, others: Sequence[Floats]) -> Floats:
    """The last two weeks hour by hour, for the models that read a sequence."""
    cells = days.behind[:SEQUENCE_H][::-1]
    tables = flat(np.array([profiles.load, *others]))
    centred = tables - known_mean(tables, axis=1)[:, None]
    deviations = np.sqrt(known_mean(centred**2, axis=1))[:, None] + 1e-9
    channels = [
        [flat(profiles.anomaly)[cells] / 3, ~np.isnan(tables[0, cells])],
        _WAVES[:2, cells % 24],
        [days.working[cells // 24]],
        centred[:, cells] / deviations,
    ]
    return np.concatenate(channels).T  # type: ignore[arg-type]


def _as_input(values: Floats) -> Floats:
    values = values.astype(np.float32, order="C").clip(-_LIMIT, _LIMIT)
    values[np.isnan(values)] = 0
    return values


def build_features(
    hourly: HourlyHistory,
    origin: int,
    signals: Sequence[str] = (),
    forecasts: Mapping[str, Floats] | None = None,
) -> Features | None:
    """The inputs for a forecast from hour `origin` on, or None with no load to go by.

    Nothing at or after `origin` is read from `hourly` but the calendar and last year's load.
    `signals` are the channels that `past` carries beside the load. Weather forecasts hold HORIZON_H
    values, NaN where they do not reach; those of sun and humidity count only where measured too.
    """
    days = DayWindow(hourly, origin)
    if np.isnan(days.load).all():
        return None
    profiles = LikeDayProfiles(days)
    weather, shared, expected_c = weather_columns(days, profiles, hourly.signals, forecasts or {})
    state = np.concatenate([_state_values(days, profiles), *shared])
    columns = [
        _lag_columns(days, profiles),
        state[:, None].repeat(HORIZON_H, axis=1),
        np.array(weather),
        _calendar_columns(days),
    ]
    past = _sequence(days, profiles, [days.fold(hourly.signals.get(s)) for s in signals])
    future = np.concatenate(columns).T / 3
    local_hours = hourly.local_hours[origin : origin + HORIZON_H].astype(np.int64)
    analogs = Analogs(hourly, origin, days, profiles)
    last_year = last_year_columns(days, profiles, days.fold_through_horizon(hourly.last_year))
    return Features(
        past=_as_input(past),
        future=_as_input(future),
        reference_kw=profiles.reference_kw,
        scale_kw=profiles.scale_kw,
        local_hours=local_hours,
        analogs=_as_input(analogs.outcomes(expected_c)),
        run_ups=_as_input(analogs.run_ups()),
        last_year=_as_input(last_year),
    )


def example_features(signals: Sequence[str] = ()) -> Features:
    """Inputs of the right shapes and a usual size, on which to try a model."""
    load = 2 + np.sin(np.arange(CONTEXT_H) / 4)
    hourly = HourlyHistory.of(0, load, dict.fromkeys(signals, load), Calendar(ZoneInfo("UTC")))
    features = build_features(hourly, CONTEXT_H, signals)
    assert features is not None
    return features
