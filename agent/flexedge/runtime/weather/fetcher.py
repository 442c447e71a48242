"""Fetches the weather off the core's thread, whenever the core says that it is due."""

import contextlib
import threading
from collections.abc import Callable

from flexedge.messages.topics import Incoming
from flexedge.messages.weather import WEATHER_TOPIC, FetchReport
from flexedge.runtime.clock import Clock
from flexedge.runtime.http.client import FetchError
from flexedge.runtime.mqtt.inbox import InboxClosedError
from flexedge.runtime.weather.client import WeatherClient

#: The past days mend an outage. The others reach three days ahead even just before midnight.
PAST_DAYS, FORECAST_DAYS = 2, 4
# Holds even if the core fails to take the reports in.
_LEAST_GAP_S = 60


class WeatherFetcher:
    def __init__(
        self, client: WeatherClient, clock: Clock, deliver: Callable[[Incoming], None]
    ) -> None:
        self._client, self._clock, self._deliver = client, clock, deliver
        self._thread: threading.Thread | None = None
        self._not_before = 0.0

    def fetch_if_due(self, due: float) -> None:
        """Returns at once. Call it on the core's thread, after the inbox has been emptied."""
        now = self._clock.now()
        if self._thread:
            # Its last report may still be in the inbox, so `due` counts only from the next call.
            self._thread = self._thread if self._thread.is_alive() else None
        elif now >= max(due, self._not_before):
            self._not_before = now + _LEAST_GAP_S
            self._thread = threading.Thread(target=self._fetch, name="weather", daemon=True)
            self._thread.start()

    def _fetch(self) -> None:
        source = self._client.settings.source
        # A daemon that stops does not wait for a slow service.
        with contextlib.suppress(InboxClosedError):
            self._report(FetchReport("asked", source))
            try:
                body = self._client.forecast(PAST_DAYS, FORECAST_DAYS)
            except FetchError as error:
                self._report(FetchReport("failed", source, cause=str(error), wait_s=error.wait_s))
            else:
                self._report(FetchReport("answered", source, body))

    def _report(self, report: FetchReport) -> None:
        self._deliver(Incoming(WEATHER_TOPIC, report.payload(), self._clock.now()))
