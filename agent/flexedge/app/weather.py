"""The weather service in the daemon and in `check`."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from flexedge.config.weather import WeatherSettings
from flexedge.errors import InputError
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon, PeriodicTask
from flexedge.runtime.http.client import FetchError
from flexedge.runtime.weather.client import WeatherClient
from flexedge.runtime.weather.fetcher import FORECAST_DAYS, PAST_DAYS, WeatherFetcher
from flexedge.signals import WEATHER_SIGNALS
from flexedge.site.telemetry.open_meteo import WeatherReplyError
from flexedge.site.telemetry.weather_service import WeatherService, read_forecast
from flexedge.timeline.stamps import iso

_Finding = tuple[Literal["ok", "warn", "FAIL"], str]
_TERMS = "Open-Meteo's free service is for non-commercial use only"


def fetching(service: WeatherService, daemon: Daemon, clock: Clock) -> PeriodicTask:
    """The task that keeps `service` supplied. Raises InputError for a bad key file."""
    fetcher = WeatherFetcher(WeatherClient(service.settings), clock, daemon.deliver)

    def look() -> list[str]:
        if daemon.trusts_clock:
            fetcher.fetch_if_due(service.due)
        return service.flags(clock.now())

    return look


def check_weather(settings: WeatherSettings, now: float) -> Iterator[_Finding]:
    yield terms_of(settings)
    try:
        series = read_forecast(WeatherClient(settings).forecast(PAST_DAYS, FORECAST_DAYS), now)
    except InputError as error:
        yield "FAIL", str(error)
    except (FetchError, WeatherReplyError) as error:
        # A service that asks for patience has been reached, so the settings may well be right.
        is_busy = isinstance(error, FetchError) and error.wait_s
        yield "warn" if is_busy else "FAIL", f"{settings.url}: {error}"
    else:
        times, values = series["outdoor_temp_c"]
        present = f"{np.interp(now, times, values):.1f} °C now"
        yield "ok", f"{settings.url}: {present}, and a forecast up to {iso(int(times[-1]))}"
        if lacking := [signal for signal in WEATHER_SIGNALS if signal not in series]:
            yield "warn", f"{settings.url}: it has no {', '.join(lacking)} for this place."


def terms_of(settings: WeatherSettings) -> _Finding:
    if settings.uses_free_service:
        cure = "For any other, set url and archive_url to a customer's or a self-hosted address."
        return "warn", f"{_TERMS}. {cure}"
    return "ok", f"{_TERMS}; neither url nor archive_url names it"
