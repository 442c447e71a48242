"""Two tiers in a simulated network: a region adds up site c and a feeder of the sites a and b."""

import functools
import json
import random
import shutil
import tempfile
from pathlib import Path

from flexedge.app.dispatch import Dispatcher
from flexedge.app.ledger import StoredLedger
from flexedge.files.model import load_model
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.messages.topics import Incoming, topic_of
from flexedge.runtime.storage.checkpointer import Checkpointer
from flexedge.runtime.storage.store import Store
from flexedge.site.agent import Agent
from flexedge.timeline.stamps import utc
from support.fleets import fleet_config
from support.lifetime import INPUTS, reading
from support.network import Faults, Machine, MemoryBroker
from support.pages import SetClock
from support.sites import DAY, HOUR, MONDAY, config, office
from support.thermostats import Thermostat, zone_inputs

#: A Wednesday morning.
BEGIN = MONDAY + 9 * DAY + 7 * HOUR
TICK_S = 120
ABOVE = {"a": "feeder", "b": "feeder", "c": "region", "feeder": "region"}
SITES, FLEETS = ("a", "b", "c"), ("feeder", "region")
OFFSET_TOPIC = "bms/offset"
_STEPS = {step.start: step.values for step in office(14)}


def _url(name):
    """Each machine has a broker. Nothing is ever sent to these ports."""
    return f"mqtt://127.0.0.1:{1 + (*SITES, *FLEETS).index(name)}"


def _tables(name):
    return {"broker": {"url": _url(name)}} | (
        {"uplink": {"url": _url(ABOVE[name])}} if name in ABOVE else {}
    )


def _site_config(name, folder):
    return config(
        site={"id": name, "state_dir": str(folder), "mode": "cooling", "comfort_c": [16, 26]},
        input=[*(one for one in INPUTS if one["signal"] != "setpoint_c"), *zone_inputs()],
        forecast={"horizon_h": 12},
        offer={"step_c": [1, 2], "confidence": [0.5, 0.9]},
        events={"control_topic": OFFSET_TOPIC, "rebound_min": 0, "exclude_zones": ["servers"]},
        **_tables(name),
    )


_model = functools.cache(load_model)


def _new_agent(site_config):
    return Agent(site_config, _model(None))


@functools.cache
def _seasoned_site():
    """The state of a site that has run until `BEGIN`."""
    holder = tempfile.TemporaryDirectory()
    site_config = _site_config("a", holder.name)
    with Store(site_config.state_dir, site_config.grid) as store:
        store.add_steps(step for step in office(14) if step.start < BEGIN)
    agent = _new_agent(site_config)
    checkpointer = Checkpointer(agent, site_config.state_dir, 70)
    agent.advance(BEGIN)
    checkpointer.checkpoint(BEGIN)
    checkpointer.close()
    return holder


def _zones():
    return {
        "quick": Thermostat(heat=12),
        "sleepy": Thermostat(heat=12, late_s=180, echoes=True, step=1),
        "servers": Thermostat(heat=12),
    }


class Region:
    def __init__(self, seed=0):
        self._holder = tempfile.TemporaryDirectory()
        folder, rng = Path(self._holder.name), random.Random(seed)
        self.clock = SetClock(BEGIN)
        self.brokers = {name: MemoryBroker(self.clock, rng) for name in (*SITES, *FLEETS)}
        by_url = {_url(name): broker for name, broker in self.brokers.items()}
        self.machines = {}
        for name in SITES:
            settings = _site_config(name, shutil.copytree(_seasoned_site().name, folder / name))
            self.machines[name] = Machine(settings, _new_agent, by_url, self.clock)
        for name in FLEETS:
            fleet = {"id": name, "state_dir": str(folder / name), "confirm_s": 2 * TICK_S}
            settings = fleet_config(fleet=fleet, **_tables(name))
            self.machines[name] = Machine(settings, Aggregator, by_url, self.clock)
        self.zones = {site: _zones() for site in SITES}
        #: What a person last chose in each zone.
        self.chosen = {(site, name): one.cool for site in SITES for name, one in _zones().items()}
        for site in SITES:
            self.brokers[site].connect("thermostats", ["t/+/set"])
        #: Called after each tick, and with the site, the zone and the packet of each command.
        self.watchers, self.command_watchers = [], []
        self.heal()
        self.run(4 * TICK_S)

    def close(self):
        for machine in self.machines.values():
            machine.kill()
        self._holder.cleanup()

    @property
    def now(self):
        return self.clock.time

    def run(self, seconds):
        for _ in range(max(seconds // TICK_S, 1)):
            self._pass_commands_on()
            self.clock.time += TICK_S
            for name in SITES:
                self._measure(name)
            for machine in self.machines.values():
                machine.turn()
            self._pass_commands_on()
            for watch in self.watchers:
                watch()

    def heal(self):
        for broker in self.brokers.values():
            broker.faults = Faults()
        for zone in (zone for zones in self.zones.values() for zone in zones.values()):
            zone.is_deaf, zone.is_mute, zone.mode = False, False, "auto"
        for machine in self.machines.values():
            machine.clock.offset_s = 0
            machine.start()
            for link in machine.links:
                link.is_cut = False

    def cut_off(self, name):
        for link in self.machines[name].links[1:]:
            link.is_cut = True
            link.drop()

    def ask(self, name="region", **fields):
        """A message on the `event` topic of a fleet or a site."""
        self.brokers[name].publish(topic_of(name, "event"), json.dumps(fields).encode())

    def choose(self, site, zone, setpoint_c):
        """A person sets a thermostat. Nobody could know of that at one that says nothing."""
        thermostat = self.zones[site][zone]
        if not thermostat.is_mute:
            thermostat.cool = self.chosen[site, zone] = setpoint_c
            self.brokers[site].publish(f"t/{zone}", json.dumps(thermostat.report()).encode())

    def opt_out(self, site, word):
        self.brokers[site].publish(topic_of(site, "opt_out"), word.encode())

    def dispatch(self, id_, start, duration_s, kw):
        """`dispatch --send` at the region, killed as soon as it has written to the ledger."""
        machine = self.machines["region"]
        request = DispatchRequest(kw=kw, start=utc(start), duration_s=duration_s, confidence=0.5)
        with StoredLedger(machine.config, machine.clock, writes=True) as stored:
            dispatcher = Dispatcher(machine.config, stored, machine.clock)
            for packet in self.brokers["region"].retained():
                dispatcher.hear(Incoming(packet.topic, packet.body, machine.clock.now(), True))
            return dispatcher.propose(id_, request, "dispatch", send=True).plan.met

    def ledger(self, name):
        return self.machines[name].core.ledger

    def bookings(self, site):
        return self.machines[site].core.site.events

    def last(self, name, kind):
        """What a latecomer to its own broker is handed; None if nothing."""
        return self._retained(name, topic_of(name, kind))

    def control(self, site):
        return self._retained(site, OFFSET_TOPIC) or {"offset_c": 0, "event": None}

    def _retained(self, name, topic):
        packets = self.brokers[name].retained(topic)
        return json.loads(packets[0].body) if packets else None

    def _measure(self, site):
        values = dict(_STEPS[self.now - self.now % HOUR])
        values["hvac_kw"] *= 1 - 0.1 * self.control(site)["offset_c"]
        message = reading(self.now, values)
        self.brokers[site].publish(message.topic, message.payload)
        for name, zone in self.zones[site].items():
            for payload in zone.reports(self.now):
                self.brokers[site].publish(f"t/{name}", payload)

    def _pass_commands_on(self):
        for site in SITES:
            for packet in self.brokers[site].due("thermostats"):
                name = packet.topic.split("/")[1]
                for watch in self.command_watchers:
                    watch(site, name, packet)
                self.zones[site][name].command(packet.body, self.now)
