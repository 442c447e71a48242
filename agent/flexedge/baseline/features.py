"""What a forecaster sees. Training and inference both call `build_features`.

Models work on clock hours, whatever the site's step. Each predicts how far the load will lie
from the profile of like days, in units of that profile's recent error, so that one model serves
buildings of any size. Lags are taken by local hour, and so survive a clock change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, known_mean, ratio
from flexedge.timeline.calendar import Calendar, date_of
from flexedge.timeline.grid import HOUR_S

#: Raised with any change to what a feature means; a model file names the version it learned.
FEATURES_VERSION = 1
CONTEXT_H = 35 * 24
SEQUENCE_H = 14 * 24
#: 48 hours, from anywhere inside the first one.
HORIZON_H = 49

_DAYS = CONTEXT_H // 24 + 5
_TODAY = CONTEXT_H // 24 + 1
_EARLIER = np.tri(_DAYS, k=-1, dtype=bool)
_LIMIT = 24.0
_LEADS = np.arange(HORIZON_H)
_NEIGHBOURS = np.maximum(0, 1 - np.abs((np.arange(24) - np.arange(24)[:, None] + 12) % 24 - 12) / 4)


@dataclass(frozen=True)
class Hourly:
    """Hourly means, NaN where unknown, with a calendar that runs on past their end."""

    load: Floats
    signals: Mapping[str, Floats]
    local_hours: Ints
    first_day: int
    kinds: Ints
    working: Bools
    closed: Bools

    @classmethod
    def of(
        cls, start: int, load: Floats, signals: Mapping[str, Floats], calendar: Calendar
    ) -> "Hourly":
        local_hours = calendar.local(start + HOUR_S * np.arange(len(load) + HORIZON_H)) // HOUR_S
        days = np.arange(local_hours[0] // 24 - _TODAY, local_hours[-1] // 24 + 5)
        kinds, working, closed = calendar.kinds(days), calendar.working(days), calendar.closed(days)
        return cls(load, signals, local_hours, int(days[0]), kinds, working, closed)


@dataclass(frozen=True)
class Features:
    """A model's inputs. Its output is a load of `reference_kw + scale_kw * output`."""

    past: Floats  # [SEQUENCE_H, channels]
    future: Floats  # [HORIZON_H, columns]
    reference_kw: Floats  # [HORIZON_H]
    scale_kw: float


class _Days:
    """The window around one origin, folded into a table of local days by local hours."""

    def __init__(self, hourly: Hourly, origin: int) -> None:
        self.first = int(hourly.local_hours[origin]) // 24 - _TODAY
        self._context = slice(max(0, origin - CONTEXT_H), origin)
        self.past = hourly.local_hours[self._context] - 24 * self.first
        self.ahead = hourly.local_hours[origin : origin + HORIZON_H] - 24 * self.first
        self.day, self.hour = np.divmod(self.ahead, 24)
        days = slice(self.first - hourly.first_day, self.first - hourly.first_day + _DAYS)
        self.kinds, self.working = hourly.kinds[days], hourly.working[days]
        self.closed = hourly.closed[days]
        self.like = _EARLIER & (self.working == self.working[:, None])
        self.same = _EARLIER & (self.kinds == self.kinds[:, None])

    def fold(self, series: Floats | None) -> Floats:
        table = np.full(_DAYS * 24, np.nan)
        if series is not None:
            table[self.past] = series[self._context]
        return table.reshape(_DAYS, 24)

    def targets(self, table: Floats, shift_h: int = 0) -> Floats:
        return table.ravel()[self.ahead + shift_h]

    def recent(self, table: Floats, hours: int = SEQUENCE_H) -> Floats:
        values = table.ravel()[self.past[-hours:]]
        return np.concatenate([np.full(hours - len(values), np.nan), values])

    def latest(self, table: Floats, chosen: Bools, count: int) -> Floats:
        """For each target, the last `count` known values at its hour on the chosen days."""
        values = table[::-1, self.hour].T
        usable = chosen[self.day, ::-1] & ~np.isnan(values)
        order = np.argsort(~usable, axis=1, kind="stable")[:, :count]
        return np.where(usable, values, np.nan)[_LEADS[:, None], order]


def _weights(chosen: Bools, decay: float) -> Floats:
    """For each day, weights that fade over the chosen days before it."""
    return np.asarray(chosen * decay ** np.cumsum(chosen[:, ::-1], axis=1)[:, ::-1])


def _average(weights: Floats, table: Floats) -> Floats:
    known = ~np.isnan(table)
    return ratio(weights @ np.where(known, table, 0.0), weights @ known)


def _slope(x: Floats, y: Floats, ridge: float) -> float:
    known = ~np.isnan(x + y)
    return float(x[known] @ y[known] / (x[known] @ x[known] + ridge))


def _trailing_means(values: Floats, spans_h: Sequence[int]) -> Floats:
    known = ~np.isnan(values[::-1])
    last = np.array(spans_h) - 1
    return ratio(np.cumsum(np.where(known, values[::-1], 0.0))[last], np.cumsum(known)[last])


class _Profiles:
    """What each hour would have been expected to draw, judging by the days before it alone."""

    def __init__(self, days: _Days, load: Floats) -> None:
        self.level = float(known_mean(load))
        self.size = max(float(known_mean(np.abs(load))), 1e-3)
        self.weights = _weights(days.like, 0.7) + 1e-4 * _weights(_EARLIER, 0.8)
        like = _average(self.weights, load)
        same = filled(_average(_weights(days.same, 0.7), load), like)
        self.usual = 0.7 * like + 0.3 * same
        self.others = [
            same,
            _average(_weights(days.like, 0.3), load),
            _average(_weights(days.like, 0.93), load),
            _average(_weights(_EARLIER, 0.3), load),
            _average(_weights(_EARLIER & ~days.like, 0.6), load),
        ]
        errors = np.abs(days.recent(load - self.usual, 21 * 24))
        # With little history, a fifth of the load stands in for the error.
        seen = np.count_nonzero(~np.isnan(errors))
        self.scale = float((np.nansum(errors) + 0.8 * self.size) / (seen + 4))
        self.anomaly = (load - self.usual) / self.scale


def _lag_columns(days: _Days, load: Floats, profiles: _Profiles, reference: Floats) -> list[Floats]:
    """The same hour on earlier days, and the hours around it, relative to the reference."""
    like, same = days.latest(load, days.like, 7), days.latest(load, days.same, 4)
    ordered = np.sort(like, axis=1)
    count = (~np.isnan(like)).sum(axis=1)
    ranked = [ordered[_LEADS, (np.maximum(count - 1, 0) * q).astype(int)] for q in (0, 0.5, 1)]
    usual = profiles.usual
    loads = [
        *like.T,
        *same.T,
        *ranked,
        *(days.targets(other) for other in profiles.others),
        *(days.targets(usual, shift) for shift in (-2, -1, 1)),
        *(days.targets(load, shift) for shift in (-25, -23, -169, -167)),
        known_mean(usual, axis=1)[days.day],
        np.fmin.reduce(usual, axis=1)[days.day],
        np.fmax.reduce(usual, axis=1)[days.day],
        np.full(HORIZON_H, days.recent(load, 1)[0]),
    ]
    anomaly = profiles.anomaly
    by_day = known_mean(anomaly, axis=1)
    return [
        *((np.array(loads) - reference) / profiles.scale),
        *days.latest(anomaly, _EARLIER, 3).T,
        *days.latest(anomaly, days.same, 2).T,
        by_day[days.day - 7],
        by_day[days.day - 14],
        days.targets(_average(_weights(days.like, 0.9), np.abs(anomaly))),
        known_mean(np.abs(anomaly[-19:]), axis=0)[days.hour],
        3 * np.arcsinh(reference / profiles.scale / 3),
        3 * known_mean(np.where(np.isnan(like), np.nan, np.abs(like) < 0.02 * profiles.size), 1),
        count / 2.0,
        (~np.isnan(same)).sum(axis=1) / 1.0,
        3.0 * np.isnan(days.targets(usual)),
        3.0 * np.isnan(days.targets(load, -24)),
    ]


def _state_values(days: _Days, load: Floats, profiles: _Profiles) -> list[float]:
    """How the building has been departing from its profile, and how long departures last."""
    anomaly = days.recent(profiles.anomaly, 28 * 24)
    recent = days.recent(load, 28 * 24)
    known = np.flatnonzero(~np.isnan(recent))
    age_h = len(recent) - 1 - known[-1] if len(known) else len(recent)
    skill = [
        known_mean(np.abs(days.recent(load - other))) / profiles.scale for other in profiles.others
    ]
    like_recent = days.recent(load - profiles.others[1], 24) / profiles.scale
    return [
        *anomaly[-6:],
        anomaly[known[-1]] if len(known) else np.nan,
        *anomaly[[-24, -25, -26]],
        *_trailing_means(anomaly, (3, 6, 12, 18, 24, 48, 72, 168)),
        *_trailing_means(like_recent, (1, 3, 12, 24)),
        *_trailing_means(np.abs(anomaly), (6, 24, 72, 168)),
        *3 * _trailing_means(np.abs(np.diff(anomaly)), (12, 168)),
        *(4 * _slope(anomaly[:-lag], anomaly[lag:], 20.0) for lag in (1, 3, 6, 12, 24, 48, 168)),
        *(3 * np.log(np.array(skill) + 0.05)),
        *((recent[-3:-1] - recent[-1]) / profiles.scale),
        np.log1p(age_h),
        np.log1p(len(known)) - 6,
        np.log(profiles.size / profiles.scale),
    ]


def _weather_columns(
    days: _Days, temperature: Floats, forecast: Floats, load: Floats, profiles: _Profiles
) -> list[Floats]:
    """The temperature expected, how unusual it is, and what that has meant for this load."""
    usual = _average(profiles.weights, np.where(np.isnan(load), np.nan, temperature))
    warmer = temperature - usual
    daily = _average(_weights(_EARLIER, 0.75), temperature)
    departure = _trailing_means(days.recent(temperature - daily, 24), (1, 3, 6, 24))
    persisted = days.targets(daily) + filled(departure[0]) * np.exp(-_LEADS / 24)
    expected = filled(forecast, persisted)
    surprise = expected - days.targets(usual)

    known = ~np.isnan(warmer + profiles.anomaly)
    x, y = np.where(known, warmer, 0.0), np.where(known, profiles.anomaly, 0.0)
    slopes = []
    for weights, ridge in ((_weights(days.like, 0.9), 30.0), (_weights(_EARLIER, 0.7), 20.0)):
        covariance, variance = weights @ (x * y) @ _NEIGHBOURS, weights @ (x * x) @ _NEIGHBOURS
        slopes.append(days.targets(covariance / (variance + ridge)))
    overall = _slope(days.recent(warmer), days.recent(profiles.anomaly), 50.0)
    lately = _trailing_means(days.recent(warmer, 48), (1, 6, 24, 48))
    shared = [*departure / 2, *lately / 2, *(overall * lately), 10 * overall]
    return [
        *np.repeat(np.array(shared)[:, None], HORIZON_H, axis=1),
        (expected - 15) / 5,
        surprise / 2,
        (expected - days.latest(temperature, _EARLIER, 1)[:, 0]) / 2,
        (expected - persisted) / 2,
        np.convolve(filled(expected - persisted), np.full(6, 1 / 12))[:HORIZON_H],
        *(10 * slope for slope in slopes),
        *(slope * surprise for slope in slopes),
        slopes[0] * (expected - persisted),
        overall * surprise,
        3.0 * ~np.isnan(forecast),
        3.0 * np.isnan(expected),
    ]


def _calendar_columns(days: _Days) -> list[Floats]:
    angle = days.hour * (np.pi / 12)
    dates = [date_of(days.first + day) for day in range(_TODAY, _DAYS)]
    year_end = np.array([(d.month, d.day) >= (12, 24) or (d.month, d.day) <= (1, 2) for d in dates])
    columns = [
        *(wave(harmonic * angle) for harmonic in (1, 2) for wave in (np.sin, np.cos)),
        *(days.kinds[days.day] == np.arange(7)[:, None]),
        *(days.working[np.minimum(days.day + shift, _DAYS - 1)] for shift in (-2, -1, 0, 1)),
        *(days.closed[np.minimum(days.day + shift, _DAYS - 1)] for shift in (-7, -1, 0, 1)),
        days.working[days.day] == days.working[days.past[-1] // 24],
        days.day == days.past[-1] // 24,
        year_end[days.day - _TODAY],
        _LEADS / 24,
        *(np.exp(-_LEADS / span) for span in (1.5, 6)),
    ]
    return list(3 * np.array(columns, dtype=float))


def _sequence(days: _Days, load: Floats, profiles: _Profiles, others: Sequence[Floats]) -> Floats:
    """The last two weeks hour by hour, for the models that read a sequence."""
    cells = np.arange(_DAYS * 24).reshape(_DAYS, 24)
    angle = cells * (np.pi / 12)
    tables = [profiles.anomaly / 3, ~np.isnan(load), np.sin(angle), np.cos(angle)]
    tables.append(days.working[cells // 24])
    for table in (load, *others):
        centred = table - known_mean(table)
        tables.append(ratio(centred, np.sqrt(known_mean(centred**2))))
    return np.stack([days.recent(np.asarray(table, dtype=float)) for table in tables], axis=1)


def _as_input(values: Floats) -> Floats:
    return np.clip(filled(values), -_LIMIT / 3, _LIMIT / 3).astype(np.float32)


def build_features(
    hourly: Hourly,
    origin: int,
    signals: Sequence[str] = (),
    temperature_forecast: Floats | None = None,
) -> Features | None:
    """The inputs for a forecast from hour `origin` on, or None with no load to go by.

    Nothing at or after `origin` is read from `hourly` but the calendar. `signals` are the
    channels that `past` carries beside the load.
    """
    days = _Days(hourly, origin)
    load = days.fold(hourly.load)
    if np.isnan(load).all():
        return None
    profiles = _Profiles(days, load)
    reference = filled(days.targets(profiles.usual), profiles.level)
    temperature = days.fold(hourly.signals.get("outdoor_temp_c"))
    forecast = np.full(HORIZON_H, np.nan) if temperature_forecast is None else temperature_forecast
    columns = [
        *_lag_columns(days, load, profiles, reference),
        *np.repeat(np.array(_state_values(days, load, profiles))[:, None], HORIZON_H, axis=1),
        *_weather_columns(days, temperature, forecast, load, profiles),
        *_calendar_columns(days),
    ]
    past = _sequence(days, load, profiles, [days.fold(hourly.signals.get(s)) for s in signals])
    return Features(_as_input(past), _as_input(np.array(columns).T / 3), reference, profiles.scale)
