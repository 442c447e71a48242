"""Thermostats with the habits of real ones, and a site's agent that is wired to them."""

import json

from flexedge.messages.topics import Incoming
from flexedge.state import decode, encode
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office

#: A Thursday at noon.
NOON = MONDAY + 3 * DAY + 12 * HOUR


def zone_inputs(both=False, **more):
    """With `both`, one command carries the two set points."""
    read = {"topic": "t/+"} | {key: more[key] for key in ("unit", "hold_min") if key in more}
    inputs = [{"signal": "indoor_temp_c", "field": "temp"} | read]
    for kind, key in (("cooling", "cool"), ("heating", "heat")):
        command = '{"cool": {cooling}, "heat": {heating}}' if both else f'{{"{key}": {{value}}}}'
        write = {"command_topic": "t/{zone}/set", "command": command}
        inputs.append({"signal": f"{kind}_setpoint_c", "field": key} | read | write | more)
    return inputs


class Thermostat:
    def __init__(self, cool=23.0, heat=19.0, temp=23.0, step=None, late_s=0, echoes=False, gap=0):
        """It rounds to `step`, acts after `late_s`, and pushes its set points `gap` apart."""
        self.cool, self.heat, self.temp, self.mode = cool, heat, temp, "auto"
        self.step, self.late_s, self.echoes, self.gap = step, late_s, echoes, gap
        self.is_deaf = self.is_mute = False
        self.commands = []
        self._waiting, self._echoed = [], []

    def command(self, payload, now):
        self.commands.append(asked := json.loads(payload))
        if self.echoes:
            self._echoed.append(self.report() | asked)
        if not self.is_deaf:
            self._waiting.append((now + self.late_s, asked))

    def reports(self, now):
        said, self._echoed = self._echoed, []
        while self._waiting and self._waiting[0][0] <= now:
            self._obey(self._waiting.pop(0)[1])
            said.append(self.report())
        return [] if self.is_mute else [json.dumps(one).encode() for one in said or [self.report()]]

    def _obey(self, asked):
        for key, value in asked.items():
            setattr(self, key, round(value / self.step) * self.step if self.step else value)
        if "cool" in asked:
            self.heat = min(self.heat, self.cool - self.gap)
        else:
            self.cool = max(self.cool, self.heat + self.gap)

    def report(self):
        return {"cool": self.cool, "heat": self.heat, "temp": self.temp, "system_mode": self.mode}


class Building:
    """It starts at noon, with three days of history and a report from each thermostat."""

    def __init__(self, thermostats=None, inputs=None, site=(), **events):
        self.thermostats = thermostats or {"east": Thermostat()}
        self.east = next(iter(self.thermostats.values()))
        site = {"mode": "cooling", "comfort_c": [19, 26]} | dict(site)
        self.config = config(site=site, input=inputs or zone_inputs(), events=events)
        self.now, self.faults, self.said = NOON, [], []
        self.agent = self._new_agent()
        self.run(30)

    def call(self, change_c=2, hours=1, start=None, id_="e"):
        called = event(start or self.now, hours, change_c, id=id_)
        return self.send("event", called.model_dump_json())

    def cancel(self):
        return self.send("event", '{"id": "e", "cancelled": true}')

    def send(self, kind, body, retained=False):
        self.agent.receive(Incoming(f"flexedge/v1/b/{kind}", body.encode(), self.now, retained))
        return self.run(20)

    def run(self, seconds, tick_s=10):
        for _ in range(seconds // tick_s):
            self.now += tick_s
            for name, thermostat in self.thermostats.items():
                for payload in thermostat.reports(self.now):
                    self.agent.receive(Incoming(f"t/{name}", payload, self.now))
            self.deliver(self.agent.control(self.now, self.faults) + self.agent.advance(self.now))
        return self

    def deliver(self, messages):
        self.said += messages
        for message in messages:
            if message.topic.startswith("t/"):
                assert (message.retain, message.route) == (False, "local")
                assert self.now < message.expires <= self.now + 120
                self.thermostats[message.topic[2:-4]].command(message.body(), self.now)

    def restart(self, down_s=0, **changes):
        """As after a kill. What the thermostats said meanwhile is lost."""
        stored = {name: encode(part.state()) for name, part in self.agent.parts().items()}
        self.config = self.config.model_copy(update=changes)
        self.now += down_s
        self.agent = self._new_agent(stored)
        return self

    def states(self):
        return {zone.name: zone.state for zone in self.agent.status(self.now).payload.zones}

    def last(self, kind):
        return next(m.payload for m in reversed(self.said) if m.topic.endswith(f"/{kind}"))

    def _new_agent(self, stored=()):
        agent = new_agent(self.config)
        for name in stored:
            agent.parts()[name].restore(decode(stored[name]))
        agent.resume(step for step in office(4) if step.start < NOON)
        return agent
