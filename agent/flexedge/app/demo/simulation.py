"""The broker, a daemon for each building and for the fleet, and the clock that they share.

The clock moves only when every daemon has answered, so a slow machine makes the demo slower and
nothing else.
"""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from flexedge.app.daemons import daemon_around
from flexedge.app.demo import campus, devices
from flexedge.app.demo.broker import EmbeddedBroker
from flexedge.app.demo.site import DemoSite
from flexedge.app.dispatch import Dispatcher
from flexedge.app.ledger import StoredLedger
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest, event_id
from flexedge.fleet.ledger.entries import FleetEvent, SettlementRow
from flexedge.fleet.ledger.settlement import settle
from flexedge.messages.common import Payload
from flexedge.messages.topics import PREFIX, Incoming, Outgoing, kind_of, topic_of
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon
from flexedge.runtime.http.server import Server
from flexedge.runtime.mqtt.client import Client
from flexedge.site.agent import Agent
from flexedge.timeline.grid import HOUR_S
from flexedge.ui.events import is_confirmed

_Heard = TypeVar("_Heard", bound=Payload)
#: Only a hang takes this long.
_PATIENCE_S = 120
_SERIES = ("capacity", "baseline", "envelope", "profile")
_FORECAST_EVERY_S = 3 * HOUR_S
# The aggregator publishes only after a pause in its members' messages, so the clock is advanced a
# few seconds at a time until it does.
_NUDGE_S, _NUDGES = 3, 12


class StalledError(RuntimeError):
    """A daemon did not answer."""


class SteppedClock(Clock):
    def __init__(self, time: float) -> None:
        self.time = time

    def now(self) -> float:
        return self.time


class Simulation:
    def __init__(self, broker: EmbeddedBroker, folder: Path) -> None:
        self.broker = broker
        self.clock = SteppedClock(campus.OPENING)
        self.members = [
            DemoSite(tenant, campus.site_config(tenant, broker.url, folder), seed)
            for seed, tenant in enumerate(campus.TENANTS)
        ]
        fleet = campus.fleet_config(broker.url, folder)
        self._fleet = fleet
        self._ledger = StoredLedger(fleet, self.clock, writes=True)
        self.dispatcher = Dispatcher(fleet, self._ledger, self.clock)
        self._aggregator = Aggregator(fleet)
        self._daemons: list[Daemon] = []
        self._servers: dict[str, Server] = {}
        cores: list[Agent | Aggregator] = [self._aggregator, *(m.agent for m in self.members)]
        for core in cores:
            daemon, server = daemon_around(core, self.clock)
            self._daemons.append(daemon)
            if server:
                self._servers[core.id] = server
        self._running: list[Future[None]] = []
        self._newest: dict[str, Incoming] = {}
        self._client = Client(fleet.broker)

    @property
    def step_start(self) -> int:
        return self._aggregator.grid.floor(self.clock.time)

    @property
    def pages(self) -> dict[str, str]:
        """Each daemon's address, while they run."""
        return {name: server.url for name, server in self._servers.items()}

    def relive(self, drill: campus.Drill) -> None:
        """Take every core through one event of the past, before the daemons start."""
        verified = self.members[0].verified(drill)
        self._tell_fleet(drill.start, [said for m in self.members for said in m.offer_for(drill)])
        self._tell_fleet(verified, [said for m in self.members for said in m.go_through(drill)])

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Inside, every daemon is up and has made its first offer."""
        for member in self.members:
            member.record_until(campus.OPENING)
        with (
            self._ledger,
            self._client,
            ThreadPoolExecutor(len(self._daemons), "daemon") as threads,
        ):
            self._client.subscribe([f"{PREFIX}/#", devices.command_topic("+")])
            try:
                self._running = [threads.submit(daemon.run) for daemon in self._daemons]
                self._hear_everyone()
                yield
            finally:
                for daemon in self._daemons:
                    daemon.stop()
        for daemon_run in self._running:
            daemon_run.result()

    def step(self) -> None:
        """Simulate one step of the buildings, and wait for the daemons' messages for the next."""
        now = self.step_start
        forecast = {}
        if (now - campus.OPENING) % _FORECAST_EVERY_S == 0:
            body = devices.weather_forecast(campus.WEATHER, self.members[0].calendar, now)
            forecast[devices.FORECAST_TOPIC] = body
        reports = {member: member.live() for member in self.members}
        due = {m: m.agent.device_messages + len(reports[m]) + len(forecast) for m in self.members}
        self._client.publish(
            pair for sent in (forecast, *reports.values()) for pair in sent.items()
        )
        self._require(lambda: all(m.agent.device_messages >= due[m] for m in due), "a daemon")
        self._set_clock(now + campus.STEP_S)
        self._hear_everyone()

    def dispatch(self, request: DispatchRequest) -> DispatchPlan:
        """Enter a request as `flexedge dispatch` does, and let the aggregator book it."""
        id_ = event_id(campus.FLEET, request)
        plan = self.dispatcher.propose(id_, request, "dispatch", send=True).plan
        # A site sends at most one status a second, and this clock moves only when told to.
        self._set_clock(self.clock.time + _NUDGE_S)
        self._require(lambda: is_confirmed(self.event(id_)), "a member")
        return plan

    def event(self, id_: str) -> FleetEvent:
        """As the ledger now has it."""
        with self._ledger.transaction():
            return self.dispatcher.entry(id_)

    def settlement(self, id_: str) -> list[SettlementRow]:
        return settle(self.event(id_), self._fleet.fleet)

    def pause(self, seconds: float) -> None:
        """Let real time pass, and keep the connection alive meanwhile."""
        self._wait(lambda: False, seconds)

    def heard(self, site: str, kind: str, shape: type[_Heard]) -> _Heard:
        """The newest message on a topic, as any subscriber has it."""
        return shape.model_validate_json(self._newest[topic_of(site, kind)].payload)

    def _tell_fleet(self, now: int, messages: list[Outgoing]) -> None:
        for message in messages:
            self._aggregator.receive(Incoming(message.topic, message.body().encode(), now))
        self._aggregator.advance(now, all_in=True)

    def _set_clock(self, now: float) -> None:
        self.clock.time = now
        self._wake()

    def _wake(self) -> None:
        """Unless woken, a daemon checks its inbox and its clock only twice a second."""
        for daemon in self._daemons:
            daemon.wake()

    def _hear_everyone(self) -> None:
        self._require(
            lambda: all(self._has_published(m.id, _SERIES) for m in self.members), "a daemon"
        )
        for nudge in range(_NUDGES):
            self._set_clock(self.clock.time + _NUDGE_S)
            if self._wait(self._fleet_has_summed, 0.03 * 2**nudge):
                return
        raise StalledError(f"{campus.FLEET} did not answer")

    def _has_published(self, site: str, kinds: tuple[str, ...]) -> bool:
        newest = (self._newest.get(topic_of(site, kind)) for kind in kinds)
        return all(message and message.arrival >= self.step_start for message in newest)

    def _fleet_has_summed(self) -> bool:
        return self._has_published(campus.FLEET, ("capacity", "baseline"))

    def _require(self, condition: Callable[[], bool], who: str) -> None:
        if not self._wait(condition, _PATIENCE_S):
            raise StalledError(f"{who} did not answer")

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            for daemon_run in self._running:
                if daemon_run.done():
                    daemon_run.result()
            if message := self._client.receive(0.02):
                self._take(message._replace(arrival=self.clock.time))
            else:
                self._wake()
        return True

    def _take(self, message: Incoming) -> None:
        if kind_of(message.topic) != "result":  # The aggregator files those.
            self.dispatcher.hear(message)
        if message.payload:
            self._newest[message.topic] = message
        for member in self.members:
            if message.topic == devices.command_topic(member.id):
                member.command(message.payload)


@contextlib.contextmanager
def temporary_simulation() -> Iterator[Simulation]:
    """Nothing is left behind: all state is in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="flexedge-demo-") as folder, EmbeddedBroker() as broker:
        yield Simulation(broker, Path(folder))
