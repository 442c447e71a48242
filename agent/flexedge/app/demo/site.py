"""One building of the demo, with its agent."""

import contextlib
import json

from flexedge.app.demo import devices
from flexedge.app.demo.building import SimulatedBuilding, Tick
from flexedge.app.demo.campus import OPENING, PAST_DAYS, STEP_S, WEATHER, Drill, Tenant
from flexedge.config import SiteConfig
from flexedge.files.model import load_model
from flexedge.messages.event import Event
from flexedge.messages.topics import PREFIX, Incoming, Outgoing
from flexedge.site.agent import Agent
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.stamps import utc

_SETTLING_S = 4 * DAY_S
_THERMOSTAT_RANGE_C = (5, 35)


class CountingAgent(Agent):
    """The real agent; the count tells the demo when it may move the clock."""

    device_messages = 0

    def receive(self, message: Incoming) -> None:
        super().receive(message)
        self.device_messages += not message.topic.startswith(PREFIX)


class DemoSite:
    def __init__(self, tenant: Tenant, config: SiteConfig, seed: int) -> None:
        self.id = tenant.id
        self.config = config
        self.agent = CountingAgent(config, load_model())
        #: The set point that its thermostat was last sent, and the schedule's at that time.
        self._commanded_c: tuple[float, float] | None = None
        #: What its sensors read in the last step.
        self.measured: dict[str, float] = {}
        self._ticks: list[Tick] = []
        self.calendar = config.calendar()
        start = OPENING - PAST_DAYS * DAY_S - _SETTLING_S
        self._building = SimulatedBuilding(tenant.design, WEATHER, self.calendar, start, seed)
        self._building.step(_SETTLING_S)

    def record_until(self, end: int) -> None:
        """Put the past straight into the agent's history, as an import would."""
        while self._building.now < end:
            self.agent.site.history.put(self._building.step(STEP_S)[0])
        forecast = devices.weather_forecast(WEATHER, self.calendar, end)
        self.agent.receive(Incoming(devices.FORECAST_TOPIC, forecast.encode(), end))

    def offer_for(self, drill: Drill) -> list[Outgoing]:
        """The agent's messages at a drill's start. Over the past days it runs only for drills."""
        self.record_until(drill.start)
        return self.agent.advance(drill.start)

    def verified(self, drill: Drill) -> int:
        """The time at which the drill can be verified: the end of its rebound."""
        return drill.start + HOUR_S + self.agent.site.events.rebound_s

    def go_through(self, drill: Drill) -> list[Outgoing]:
        """Simulate the drill, and return the agent's messages once it is verified."""
        design, site = self._building.design, self.agent.site
        low_c, high_c = (limit_c - design.setpoint_c for limit_c in design.comfort_c)
        event = Event(
            id=f"drill-{utc(drill.start):%m-%d}",
            start=utc(drill.start),
            end=utc(drill.start + HOUR_S),
            setpoint_change_c=min(max(drill.change_c, low_c), high_c),
        )
        site.take_event(dict(event), drill.start)
        self._building.shift_setpoint(event.start_s, event.end_s, event.setpoint_change_c)
        self.record_until(self.verified(drill))
        return self.agent.advance(self.verified(drill))

    def command(self, payload: bytes) -> None:
        """A command to its thermostat. It holds until the schedule next changes."""
        with contextlib.suppress(ValueError, KeyError, TypeError):
            asked_c = float(json.loads(payload)[devices.SETPOINT_KEY])
            if _THERMOSTAT_RANGE_C[0] <= asked_c <= _THERMOSTAT_RANGE_C[1]:
                self._commanded_c = asked_c, self._building.scheduled_c()

    def live(self) -> dict[str, str]:
        """One step; returns what its devices send, by topic."""
        now = self._building.now
        if self._commanded_c and self._commanded_c[1] == self._building.scheduled_c():
            asked_c, scheduled_c = self._commanded_c
            self._building.shift_setpoint(now, now + STEP_S, asked_c - scheduled_c)
        else:
            self._commanded_c = None
        step, ticks = self._building.step(STEP_S)
        self._ticks = [tick for tick in self._ticks if tick.start > now - DAY_S] + ticks
        self.measured = step.values
        return devices.reports(self.id, step, self.config.zone)

    def true_shed_kw(self, start: int, end: int) -> float:
        """The true mean shed, against a simulated twin of the building that had no events."""
        shed_kw = [t.baseline_kw - t.hvac_kw for t in self._ticks if start <= t.start < end]
        return sum(shed_kw) / len(shed_kw)
