"""Weather features: expected values, anomalies, and their fitted effect on the load."""

from collections.abc import Mapping

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.site.baseline.days import (
    DAYS,
    HORIZON_H,
    LEADS,
    DayWindow,
    LikeDayProfiles,
    average,
    flat,
    trailing_means,
)

#: For each weather signal: its scale (a notable change), and the hours in which an anomaly decays.
DRIVERS = {
    "outdoor_temp_c": (2.0, 24.0),
    "solar_wm2": (120.0, 2.0),
    "humidity_pct": (12.0, 12.0),
    "dew_point_c": (3.0, 24.0),
}
_COOLING_FROM_C = 16.0
_RIDGE = 15.0
_HOURS_APART = np.arange(48) - np.arange(48)[:, None]
_INERTIA = (np.exp(-np.abs(_HOURS_APART) / 6) * (_HOURS_APART >= 0) / 6)[:, 24:]
_NEIGHBOURS = np.maximum(0, 1 - np.abs((_HOURS_APART[:24, :24] + 12) % 24 - 12) / 4)
_FIT_WEIGHTS = np.repeat(0.93 ** np.maximum(0, DAYS - 5 - np.arange(DAYS)), 24)
_NO_FORECAST = np.full(HORIZON_H, np.nan)
_LAST_SIX = np.tri(HORIZON_H) - np.tri(HORIZON_H, k=-6)


class _Outlook:
    """One signal: measured up to the origin, then from the weather forecast or by persistence."""

    def __init__(self, days: DayWindow, measured: Floats, forecast: Floats, fade_h: float) -> None:
        daily = average(days.weights.recent, measured)
        self.departures = trailing_means(days.recent(measured - daily, 24), (1, 3, 6, 24))
        departure = next((value for value in self.departures if not np.isnan(value)), 0.0)
        self.persisted = days.targets(daily) + departure * np.exp(-LEADS / fade_h)
        self.expected = filled(forecast, self.persisted)
        self.table = measured.copy()
        flat(self.table)[days.ahead] = self.expected


def weather_columns(
    days: DayWindow,
    profiles: LikeDayProfiles,
    measured: Mapping[str, Floats],
    forecasts: Mapping[str, Floats],
) -> tuple[list[Floats], list[Floats], Floats]:
    """Columns for the hours to forecast, values that they share, and their temperatures."""
    outlooks = {}
    for signal, (_, fade_h) in DRIVERS.items():
        if signal == "outdoor_temp_c" or signal in measured:
            table = days.fold(measured.get(signal))
            if signal == "outdoor_temp_c" or not np.isnan(table).all():
                outlooks[signal] = _Outlook(
                    days, table, forecasts.get(signal, _NO_FORECAST), fade_h
                )
    if "humidity_pct" in outlooks:  # Given the temperature, the dew point is redundant.
        outlooks.pop("dew_point_c", None)
    outdoor = outlooks["outdoor_temp_c"]
    # Cooling degrees beside the temperature let one fit serve a building that heats and cools.
    drivers = np.array(
        [
            *(outlook.table / DRIVERS[signal][0] for signal, outlook in outlooks.items()),
            np.maximum(outdoor.table - _COOLING_FROM_C, 0) / 2,
        ]
    )
    # Weather anomalies, against the same days and weights as the load's profile.
    surprises = drivers - average(days.weights.usual, drivers + 0 * profiles.load)
    effect, explained = _fitted_effect(profiles, filled(surprises))
    unexplained = profiles.anomaly - effect
    slope = _slope_by_hour(days, profiles, surprises[0])
    surprise = days.targets(surprises[0])
    news = (outdoor.expected - outdoor.persisted) / 2
    foreseen = sum((~np.isnan(forecasts[s]) for s in outlooks if s in forecasts), 0 * LEADS)
    columns = [
        (outdoor.expected - 15) / 5,
        surprise,
        news,
        _LAST_SIX @ filled(news) / 6,
        10 * slope,
        slope * surprise,
        slope * news,
        days.targets(effect),
        flat(effect)[days.ahead - 1],
        *days.latest(unexplained, days.weights.earlier, 1),
        *_on_days_as_warm(days, profiles, outdoor),
        3.0 * ~np.isnan(forecasts.get("outdoor_temp_c", _NO_FORECAST)),
        3.0 * np.isnan(outdoor.expected),
        foreseen * 1.0,
        len(outlooks) - foreseen - 1.0,
    ]
    lately = days.recent(np.array([surprises[0], unexplained]), 72)
    shared = [
        outdoor.departures / 2,
        trailing_means(lately, (1, 6, 24, 72)).ravel(),
        np.array([6 * explained]),
    ]
    return columns, shared, outdoor.expected


def _fitted_effect(profiles: LikeDayProfiles, surprises: Floats) -> tuple[Floats, float]:
    """Ridge regression of the load's anomaly on the weather's, and the share that it explains.

    Each driver enters directly and lagged by thermal mass; each again scaled by the usual load.
    """
    yesterday = np.concatenate([0 * surprises[:, :1], surprises[:, :-1]], axis=1)
    stored = np.concatenate([yesterday, surprises], axis=2) @ _INERTIA
    usual = flat(profiles.usual)
    lowest, highest = np.fmin.reduce(usual), np.fmax.reduce(usual)
    busy = filled(2 * (usual - lowest) / (highest - lowest + profiles.scale_kw))
    even = flat(np.concatenate([surprises, stored]))
    terms = np.concatenate([even, even * busy])
    anomaly = flat(profiles.anomaly)
    target = filled(anomaly).clip(-8, 8)
    weights = _FIT_WEIGHTS * ~np.isnan(anomaly)
    weighted = terms * weights
    moments = weighted @ target
    slopes = np.linalg.solve(weighted @ terms.T + _RIDGE * np.eye(len(terms)), moments)
    explained = slopes @ moments / (weights @ target**2 + 10)
    return (slopes @ terms).reshape(DAYS, 24), float(explained)


def _slope_by_hour(days: DayWindow, profiles: LikeDayProfiles, warmer: Floats) -> Floats:
    """The slope of load on temperature anomaly around each target's hour, on like days."""
    sums = days.weights.like_slow @ filled(
        warmer * np.array([profiles.anomaly, warmer + 0 * profiles.anomaly])
    )
    covariance, variance = days.targets(sums @ _NEIGHBOURS)
    return np.asarray(covariance / (variance + 8))


def _on_days_as_warm(days: DayWindow, profiles: LikeDayProfiles, outdoor: _Outlook) -> list[Floats]:
    """The load at each target's hour on like days of similar temperature, and their log weight."""
    loads = profiles.load.T[days.hour]
    apart = (outdoor.table.T[days.hour] - outdoor.expected[:, None]) / 1.5
    weights = filled(days.weights.like_slow[days.day] / (1 + apart**2 / 2) ** 2 + 0 * loads)
    support = weights.sum(axis=1)
    above = filled(loads - profiles.reference_kw[:, None]) / profiles.scale_kw
    return [(weights * above).sum(axis=1) / (support + 1e-3), np.log(support + 0.05)]
