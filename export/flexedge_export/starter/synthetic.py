"""Synthetic buildings, for the climates, meters and schedules that the real ones lack."""

from zoneinfo import ZoneInfo

import numpy as np

from flexedge.arrays import Floats
from flexedge.site.baseline.days import HourlyHistory, lesser_holidays
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge_export.climate import DAYS, HOURS, made_up_weather, smoothed, wander

_PLACES = [
    ("America/New_York", "US"),
    ("America/Los_Angeles", "US"),
    ("Europe/London", "GB"),
    ("Europe/Berlin", "DE"),
    ("Asia/Singapore", "SG"),
    ("Australia/Sydney", "AU"),
]
_FIRST_START = 1_388_534_400  # 2014


def _sensors(
    rng: np.random.Generator, temperature: Floats, sun: Floats, dew_point: Floats
) -> dict[str, Floats]:
    """The weather that the site measures: often the temperature alone."""
    signals = {"outdoor_temp_c": temperature}
    if rng.random() < 0.45:
        signals["solar_wm2"] = 850 * sun
    if rng.random() < (0.8 if "solar_wm2" in signals else 0.3):
        humidity = 100 * np.exp((dew_point - temperature) / 16)
        signals |= {"humidity_pct": humidity} if rng.random() < 0.8 else {"dew_point_c": dew_point}
    return signals


def _open_share(rng: np.random.Generator, hour: Floats, day: Floats, week: Floats) -> Floats:
    """The share of each hour for which the building is open; its hours may change once."""
    changed = (day > rng.uniform(0, 3 * DAYS)) * rng.normal(0, 1.2)
    jitter = rng.choice([0, 0, 0.2, 0.7]) * rng.standard_normal(DAYS + 2)[day.astype(int)]
    opens = rng.uniform(4, 9.5) + changed + jitter
    closes = rng.uniform(16, 23) + jitter - (1 - week) * rng.uniform(0, 5)
    ramp_h = rng.choice([1, 1, 2, 4])
    return np.asarray(np.clip(np.minimum(hour + 1 - opens, closes - hour) / ramp_h, 0, 1))


def _hvac(
    rng: np.random.Generator, temperature: Floats, sun: Floats, running: Floats, busy: Floats
) -> Floats:
    felt = 0.5 * temperature + 0.5 * smoothed(temperature, rng.uniform(1, 16))
    felt = felt + rng.uniform(0, 6) * smoothed(sun, 2) + rng.uniform(1, 7) * busy
    setback = rng.choice([0, 3, 6, 30]) * (1 - running)
    cooling = np.maximum(0, felt - rng.uniform(12, 24) - setback) ** rng.uniform(1, 1.3)
    heating = np.maximum(0, rng.uniform(10, 19) - setback - felt) * rng.choice([0, 0, 0.5, 1.2])
    start_up = 1 + rng.uniform(0, 1.5) * np.maximum(0, running - smoothed(running, 2))
    load = (cooling + heating) * start_up + rng.uniform(0.3, 6) * running
    load = np.minimum(load, np.quantile(load, rng.uniform(0.93, 1)))
    if rng.random() < 0.2:
        stage = load.max() / rng.integers(2, 7)
        load = 0.3 * load + 0.7 * stage * np.round(load / stage + 0.2 * wander(rng, 4))
    return np.asarray(np.maximum(load, 0) / load.mean())


def synthetic_building(rng: np.random.Generator) -> HourlyHistory:
    """200 days of one building, with a whole-building meter or one on its HVAC alone."""
    zone, country = _PLACES[rng.integers(len(_PLACES))]
    calendar = Calendar(ZoneInfo(zone), country)
    start = _FIRST_START + int(rng.integers(1000)) * DAY_S
    times = start + HOUR_S * np.arange(HOURS)
    days, hour = calendar.days(times), calendar.hours(times).astype(float)
    day = days - days[0]

    by_kind = np.clip(1 + rng.choice([0.01, 0.05, 0.2]) * rng.standard_normal(7), 0.2, 2)
    by_kind[5:] = [(0, 0), (0, 0), (0.5, 0), (0.4, 0.3), (1, 0.8), (1, 1)][rng.integers(6)]
    week = by_kind[calendar.kinds(days)]
    if rng.random() < 0.25:  # Plant on a weekly timer also runs on holidays.
        week = np.where(calendar.closed(days), 1.0, week)
    if rng.random() < 0.4:
        week = np.where(lesser_holidays(calendar, days, calendar.closed(days)), 1.0, week)
    week = week * (rng.random(DAYS + 2) > rng.choice([0, 0.005, 0.03]))[day]
    running = _open_share(rng, hour, day.astype(float), np.minimum(week, 1)) * (week > 0)
    busy = smoothed(running, 1.0) * week * np.exp(rng.uniform(0.02, 0.2) * wander(rng, 12))

    temperature, sun, dew_point = made_up_weather(rng, hour)
    latent = rng.choice([0, 0.15, 0.4]) * np.maximum(0, dew_point - 10)
    load = _hvac(rng, temperature + latent, sun, running, busy)
    if rng.random() < 0.5:
        load = load + rng.choice([0, 0.01, 0.3])
    else:
        load = rng.uniform(0.05, 1) * load + rng.uniform(0.3, 2) + rng.uniform(0.2, 2) * busy
        load = load - (rng.random() < 0.12) * rng.uniform(0.5, 3) * sun
    shifts = np.cumsum(
        (rng.random(HOURS) < rng.choice([0, 3e-4, 2e-3])) * rng.normal(0, 0.15, HOURS)
    )
    noise = sum(rng.uniform(0.1, 1) * wander(rng, memory_h) for memory_h in (0.3, 4, 60))
    load = load * np.exp(shifts + np.exp(rng.uniform(-4.5, -1.8)) * noise)
    return HourlyHistory.of(start, load, _sensors(rng, temperature, sun, dew_point), calendar)
