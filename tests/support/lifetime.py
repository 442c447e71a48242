"""A site that lives through steps and events on its real store, and can be restarted at will."""

import json

from flexedge.messages.topics import Incoming
from flexedge.runtime.storage.checkpointer import Checkpointer
from support.sites import new_agent

_SIGNALS = ("hvac_kw", "total_kw", "outdoor_temp_c", "occupancy", "indoor_temp_c", "setpoint_c")
#: One stamped message carries every signal of `support.sites.office`.
INPUTS = [{"signal": name, "topic": "bms", "field": name, "time": "t"} for name in _SIGNALS]
INPUTS = [one | {"unit": "kW"} if one["signal"].endswith("kw") else one for one in INPUTS]


def reading(time, values):
    return Incoming("bms", json.dumps({"t": time} | values).encode(), time)


def notice(event, time):
    return Incoming("flexedge/v1/b/event", event.model_dump_json().encode(), time)


class Life:
    """The daemon's own order of work, with no threads and no broker."""

    def __init__(self, config, folder):
        self._folder = folder
        self.config = config
        self._start()

    def receive(self, message):
        self.checkpointer.journal.append(message)
        self.agent.receive(message)

    def advance(self, now):
        messages = self.agent.advance(now)
        if messages:
            self.checkpointer.checkpoint(now)
        return messages

    def kill_and_restart(self):
        self.checkpointer.close()
        self._start()

    def _start(self):
        self.agent = new_agent(self.config)
        self.checkpointer = Checkpointer(self.agent, self._folder, self.config.storage.keep_days)
        for message in self.checkpointer.journal.replay():
            self.agent.receive(message)
