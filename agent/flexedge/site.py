"""One building: takes steps, events and the time, and returns messages.

Nothing here or below it touches a socket, a clock or a database, so the daemon, `replay` and the
backtest all run the same code.
"""

from flexedge.baseline.forecast import Forecast
from flexedge.baseline.forecaster import Forecaster
from flexedge.baseline.model import Model
from flexedge.baseline.ranks import RankKeeper
from flexedge.baseline.weather import WeatherForecast
from flexedge.battery.model import Battery
from flexedge.capacity.offers import make_capacity
from flexedge.capacity.outlook import expect
from flexedge.capacity.thermal import Thermal, fit_thermal
from flexedge.config import SiteConfig
from flexedge.events.log import EventLog
from flexedge.events.verification import verify
from flexedge.messages.baseline import Baseline
from flexedge.messages.common import Payload, bounds_by_level, number, numbers
from flexedge.messages.event import Event
from flexedge.messages.guidance import Guidance
from flexedge.messages.result import Result
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.profile.profiler import make_profile
from flexedge.quantiles import MEDIAN
from flexedge.situation import Situation
from flexedge.state import State, Stateful
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc

# After an import or an outage, the baseline learns from every fifth hour of the last four weeks:
# quick enough for a gateway, and five has no factor in common with 24, so all hours are seen.
_CATCH_UP_S = 28 * DAY_S
_CATCH_UP_STRIDE_H = 5


class Site:
    def __init__(self, config: SiteConfig, model: Model) -> None:
        self.config = config
        self.history = History(config.grid, config.calendar())
        self.weather = WeatherForecast()
        self.forecaster = Forecaster(model, config.forecast.horizon_h, self.weather)
        self.events = EventLog(60 * config.events.rebound_min)
        self.guidance: Guidance | None = None
        self._battery = Battery(config)
        self._ranks = RankKeeper()
        self._thermal: Thermal | None = None
        self._learned_hour = 0
        self._fitted_day = 0
        self._published_period: int | None = None

    def add_event(self, event: Event, now: float) -> None:
        """Accept, change or cancel an event; raises EventRefusedError."""
        self.events.add(event, now)
        self.history.set_disturbances(self.events.disturbances())

    def advance(self, now: int, publish: bool = True) -> list[Outgoing]:
        """Learn from the steps that have ended, and return what is due. Call it once a step.

        With `publish` false it learns the same, and leaves out the series.
        """
        start = self.history.grid.floor(now)
        history = self.history.until(start)
        forecast = self._learn(history, start)
        thermal = self._thermal
        if thermal is None:
            return []
        messages = [self._settle(event, history, thermal, now) for event in self.events.due(start)]
        period = history.calendar.period_start(start, self.config.period_s)
        if period == self._published_period:
            return messages
        if not publish:
            self._published_period = period
            return messages
        forecast = forecast or self.forecaster.predict(history, start)
        if forecast is None:
            return messages
        self._published_period = period
        return messages + self._series(self._situation(history, forecast, thermal, now))

    def flags(self, now: int) -> list[str]:
        """Short words for `status`."""
        signal = self.history.load_signal()
        patience_s = max(2 * self.history.grid.step_s, 600)
        stale = signal is None or self.history.latest(signal, now, patience_s) is None
        return ["stale_meter"] if stale else []

    def _learn(self, history: History, start: int) -> Forecast | None:
        hour = history.grid.hourly.floor(start)
        forecast = None
        if hour > self._learned_hour:
            first = max(self._learned_hour + HOUR_S, hour - _CATCH_UP_S)
            for missed in range(first, hour, _CATCH_UP_STRIDE_H * HOUR_S):
                self.forecaster.learn(history, missed)
            forecast = self.forecaster.learn(history, hour)
            self._learned_hour = hour
        day = history.calendar.local_s(start) // DAY_S
        if day != self._fitted_day or self._thermal is None:
            self._thermal = fit_thermal(history, start, self.config.site)
            if self._thermal:
                self._battery.learn(history, start, self._thermal)
            self._fitted_day = day
        return forecast if start == hour else None

    def _settle(self, event: Event, history: History, thermal: Thermal, now: int) -> Outgoing:
        outcome = verify(event, history, self.events.rebound_s, thermal.cooling, thermal.hvac_share)
        self.events.record(outcome)
        self._battery.learn_event(history, outcome, thermal)
        result = Result(
            site=self.config.site.id,
            issued=utc(now),
            id=event.id,
            start=event.start,
            end=event.end,
            direction="shed" if outcome.sheds else "absorb",
            setpoint_change_c=event.setpoint_change_c,
            delivered_kw=number(outcome.delivered_kw),
            min_kw={},
            max_kw={},
            committed_kw=event.committed_kw,
        )
        return Outgoing(topic_of(self.config.site.id, "result"), result, retain=False)

    def _situation(
        self, history: History, forecast: Forecast, thermal: Thermal, now: int
    ) -> Situation:
        outlook = expect(history, forecast.times, self.weather, self.config.site, thermal.cooling)
        flags = (*forecast.flags, *self.flags(now))
        if forecast.signal != "hvac_kw":
            flags += ("estimated_hvac_share",)
        return Situation(self.config, now, history, forecast, outlook, thermal, self.events, flags)

    def _series(self, situation: Situation) -> list[Outgoing]:
        config, forecast = self.config, situation.forecast
        lower, upper = bounds_by_level(forecast.quantiles, config.offer.confidence)
        baseline = Baseline(
            **situation.head(),
            signal=forecast.signal,
            median_kw=numbers(forecast.quantiles[:, MEDIAN]),
            lower_kw=lower,
            upper_kw=upper,
            ranks=self._ranks.turn(situation.history, forecast, config.period_s),
        )
        payloads: dict[str, Payload] = {
            "capacity": make_capacity(situation),
            "envelope": self._battery.predict(situation),
            "profile": make_profile(situation, self.guidance, None),
        }
        topic = topic_of(config.site.id, "baseline")
        return [
            Outgoing(
                topic, baseline, route="both" if config.publish.baseline_on_uplink else "local"
            ),
            *(Outgoing(topic_of(config.site.id, kind), p) for kind, p in payloads.items()),
        ]

    def parts(self) -> dict[str, Stateful]:
        """Everything that learns, by the name that it is stored under."""
        return {
            "site": self,
            "forecaster": self.forecaster,
            "weather": self.weather,
            "events": self.events,
            "battery": self._battery,
            "ranks": self._ranks,
        }

    def restored(self) -> None:
        """Call once the parts and the history are loaded."""
        self.history.set_disturbances(self.events.disturbances())

    def state(self) -> State:
        return {
            "version": 1,
            "learned_hour": self._learned_hour,
            "fitted_day": self._fitted_day,
            "thermal": vars(self._thermal) if self._thermal else None,
        }

    def restore(self, state: State) -> None:
        self._learned_hour, self._fitted_day = state["learned_hour"], state["fitted_day"]
        self._thermal = Thermal(**state["thermal"]) if state["thermal"] else None
