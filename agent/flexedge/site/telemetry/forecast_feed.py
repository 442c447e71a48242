"""An input that carries a weather forecast."""

from datetime import tzinfo

import numpy as np

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.device_time import parse_stamp
from flexedge.site.telemetry.feed import Feed, Reading, ReadingListener
from flexedge.site.telemetry.skips import SkipError
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.timeline.grid import DAY_S, HOUR_S

_FORECAST_REACH_S = 17 * DAY_S


class ForecastFeed(Feed):
    """Each message is a whole series, and replaces the one before."""

    def __init__(
        self,
        settings: InputSettings,
        zone: tzinfo,
        listener: ReadingListener | None,
        weather: WeatherForecast,
    ) -> None:
        super().__init__(settings, zone, listener)
        self._weather = weather
        self._arrived: float | None = None

    def newest(self) -> float | None:
        return self._arrived

    def take(self, message: Incoming, closed_until: int) -> None:
        series: dict[float, float] = {}
        try:
            samples, time = self.decoder.decode(message), message.arrival
        except SkipError as skip:
            self.skip(message, skip)
            return
        fault = SkipError("too_old", "the forecast has nothing for the days ahead")
        for _, raw, unit, stamp, zone in samples:
            try:
                # In a repeated local hour, pick the occurrence that follows the previous stamp.
                time = parse_stamp(stamp, zone or self._zone, time + HOUR_S / 2 + 1)
                if -DAY_S < time - message.arrival < _FORECAST_REACH_S:
                    series[time] = self._convert(raw, unit)
            except SkipError as skip:
                fault = skip
        if not series or max(series) < message.arrival:
            self.skip(message, fault)
            return
        signal = self.settings.signal
        self._weather.put(signal, np.array(list(series)), np.array(list(series.values())))
        self._arrived = message.arrival
        self.taken += 1
        if self._listener:
            for time, value in series.items():
                self._listener(Reading(message.topic, signal, time, value, is_forecast=True))
