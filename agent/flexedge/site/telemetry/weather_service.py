"""What a site knows from its weather service, and when that may be asked again."""

import logging
import math

import numpy as np

from flexedge.config.weather import WeatherSettings
from flexedge.messages.topics import Incoming
from flexedge.messages.weather import FetchReport
from flexedge.signals import Step
from flexedge.site.telemetry.open_meteo import WeatherReplyError, read_reply, step_values
from flexedge.site.telemetry.weather import TimedValues, WeatherForecast
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, HOUR_S, MINUTE_S
from flexedge.timeline.history import History

log = logging.getLogger(__name__)

# The wait after each call in a row that brought nothing. The first is short, since a gateway often
# starts before its network.
_BACK_OFF_S = (MINUTE_S, 4 * MINUTE_S, 16 * MINUTE_S, HOUR_S)
_LONGEST_WAIT_S = DAY_S
_FAILURES_WHEN_DOWN = 3
# An older reply is too poor a record of the present. Its steps wait for the next one instead.
_FRESH_S = 6 * HOUR_S
_MENDED_S = 2 * DAY_S


class WeatherService:
    def __init__(self, settings: WeatherSettings, forecast: WeatherForecast) -> None:
        #: When the next call may be made.
        self.due = 0.0
        self.settings = settings
        self._forecast = forecast
        self._series: dict[str, TimedValues] = {}
        #: When it was first asked. Earlier steps are left to `import`.
        self._since = 0.0
        self._answered = 0.0
        #: The calls since the last good reply, and those of them that are known to have failed.
        self._calls = self._failures = 0
        self._logged_cause = ""
        self._filled_until = 0

    def take(self, message: Incoming) -> None:
        """Never raises."""
        try:
            report = FetchReport.of_payload(message.payload)
        except (ValueError, RecursionError):
            return
        if report.source != self.settings.source:  # Journalled under other settings.
            return
        now = message.arrival
        self._since = self._since or now
        if report.stage == "asked":
            self._calls += 1
            self.due = now + self._back_off_s()
        elif report.stage == "failed":
            self._note_failure(report.cause, report.wait_s, now)
        else:
            try:
                self._take_reply(report.body, now)
            except WeatherReplyError as error:
                self._note_failure(str(error), 0, now)

    def missing_steps(self, history: History, now: float, revised: bool) -> list[Step]:
        """Its values for the ended steps and signals that `history` lacks. Cheap to call often.

        `revised` says that the history has changed since the last call.
        """
        grid = history.grid
        end = grid.floor(now)
        if not self._series or (end == self._filled_until and not revised):
            return []
        self._filled_until = end
        # As with any reading, a step counts if half of it is covered.
        first = grid.ceil(max(self._since - grid.step_s / 2, now - _MENDED_S))
        starts = grid.starts(first, min(end, grid.floor(self._answered + _FRESH_S)))
        steps: dict[int, dict[str, float]] = {}
        for signal, values in step_values(self._series, starts, grid.step_s).items():
            wanted = np.isnan(history.as_measured(signal, starts)) & ~np.isnan(values)
            for start, value in zip(starts[wanted].tolist(), values[wanted].tolist(), strict=True):
                steps.setdefault(start, {})[signal] = value
        return [Step(start, steps[start]) for start in sorted(steps)]

    def flags(self, now: float) -> list[str]:
        """One failure is enough where no recent reply stands in."""
        enough = _FAILURES_WHEN_DOWN if now < self._answered + _FRESH_S else 1
        return ["weather_down"] if self._failures >= enough else []

    def _take_reply(self, body: bytes, now: float) -> None:
        self._use(read_forecast(body, now))
        if self._failures:
            log.info("weather: %s answers again", self.settings.url)
        self._answered, self.due = now, now + HOUR_S
        self._calls = self._failures = 0
        self._logged_cause = ""

    def _use(self, series: dict[str, TimedValues]) -> None:
        self._series, self._filled_until = series, 0
        self._forecast.fall_back_on(series)

    def _note_failure(self, cause: str, wait_s: float, now: float) -> None:
        self._failures += 1
        self.due = now + max(self._back_off_s(), min(wait_s, _LONGEST_WAIT_S))
        if cause != self._logged_cause:
            self._logged_cause = cause
            minutes = math.ceil((self.due - now) / MINUTE_S)
            log.warning("weather: %s: %s Next try in %d min.", self.settings.url, cause, minutes)

    def _back_off_s(self) -> int:
        return _BACK_OFF_S[min(max(self._calls, 1), len(_BACK_OFF_S)) - 1]

    def state(self) -> State:
        return {
            "version": 1,
            "source": self.settings.source,
            "series": self._series,
            "due": self.due,
            "since": self._since,
            "answered": self._answered,
            "calls": self._calls,
            "failures": self._failures,
        }

    def restore(self, state: State) -> None:
        """For another place or address, it starts afresh."""
        if state["source"] == self.settings.source:
            self._use({signal: (pair[0], pair[1]) for signal, pair in state["series"].items()})
            self.due, self._since, self._answered = state["due"], state["since"], state["answered"]
            self._calls, self._failures = state["calls"], state["failures"]


def read_forecast(body: bytes, now: float) -> dict[str, TimedValues]:
    """As `read_reply`, but a reply with no temperature to come is refused too."""
    series = read_reply(body)
    if "outdoor_temp_c" not in series or series["outdoor_temp_c"][0][-1] <= now:
        raise WeatherReplyError("it has no temperature for the hours ahead. Check the clock.")
    return series
