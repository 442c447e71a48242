"""Made-up devices, and an intake to send their messages to."""

import json
import math
import struct

from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.feed import Reading
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.state import decode, encode
from support.sites import MONDAY, config

METER = {"signal": "hvac_kw", "topic": "m"}
STAMPED = METER | {"field": "v", "time": "t"}
REGISTER = METER | {"unit": "kWh"}


def as_bytes(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


class Bench:
    """An intake and a store. Times are minutes after `start`."""

    def __init__(self, *inputs, start=MONDAY, **site):
        self.config = config(site={"step_min": 15} | site, input=inputs)
        self.start = start
        self.weather = WeatherForecast()
        self.outcomes = []
        self.telemetry = Telemetry(self.config, self.weather, self.outcomes.append)
        self.rows = {}
        self.given = []
        self.now = start

    def time(self, minute):
        return self.start + 60 * minute

    def send(self, minute, payload, topic="m", retained=False):
        self.now = self.time(minute)
        self._keep(self.telemetry.close(self.now))
        self.telemetry.take(Incoming(topic, as_bytes(payload), self.now, retained))

    def stamped(self, minute, value, arrival=None, topic="m"):
        self.send(
            minute if arrival is None else arrival, {"t": self.time(minute), "v": value}, topic
        )

    def series(self, values, first=0, every=1, topic="m"):
        for count, value in enumerate(values):
            self.send(first + count * every, value, topic)

    def steps(self, until, signal="hvac_kw", first=0, now=None):
        """The stored steps up to a minute, rounded, with None for unknown."""
        self.now = max(self.now, self.time(now or until))
        self._keep(self.telemetry.flush(self.now))
        minutes = range(first, until, self.config.site.step_min)
        values = (self.rows.get(self.time(m), {}).get(signal, math.nan) for m in minutes)
        return [None if math.isnan(value) else round(value, 3) for value in values]

    def restart(self, *inputs):
        saved = {name: encode(part.state()) for name, part in self.telemetry.parts().items()}
        if inputs:
            self.config = config(site=self.config.site.model_dump(), input=inputs)
        self.telemetry = Telemetry(self.config, self.weather, self.outcomes.append)
        for name, part in reversed(self.telemetry.parts().items()):
            part.restore(decode(saved[name]))

    def health(self):
        return self.telemetry.health(self.now)

    def flags(self):
        return self.telemetry.flags(self.now)

    def suspicion(self):
        """The first input's problem, if it is flagged as suspect. It must quote no reading."""
        if "suspect_meter" not in self.flags():
            return ""
        problem = self.health().inputs[0].problem
        assert not any(sign.isdigit() for sign in problem)
        return problem

    def said(self):
        """Each reading's value, or the reason why it was skipped."""
        return [round(o.value, 4) if isinstance(o, Reading) else o.reason for o in self.outcomes]

    def _keep(self, steps):
        self.given += steps
        for start, values in steps:
            self.rows.setdefault(start, {}).update(values)


def understood(payload, **settings):
    """What one message gives."""
    bench = Bench(METER | settings)
    bench.send(0, payload)
    return bench.said()


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def proto(*fields):
    """Protocol Buffers of (number, value): a float is a double, and a tuple holds a float."""
    data = b""
    for number, value in fields:
        if isinstance(value, int):
            data += varint(number << 3) + varint(value)
        elif isinstance(value, float):
            data += varint(number << 3 | 1) + struct.pack("<d", value)
        elif isinstance(value, tuple):
            data += varint(number << 3 | 5) + struct.pack("<f", *value)
        else:
            data += varint(number << 3 | 2) + varint(len(as_bytes(value))) + as_bytes(value)
    return data


_METRIC = {"name": 1, "alias": 2, "stamp": 3, "datatype": 4, "is_null": 7, "properties": 9}
_METRIC |= {"int": 10, "long": 11, "float": 12, "double": 13, "boolean": 14, "string": 15}


def sparkplug(time, *metrics):
    encoded = (proto(*((_METRIC[key], value) for key, value in m.items())) for m in metrics)
    return proto((1, int(time * 1000)), *((2, metric) for metric in encoded))


def write_capture(path, messages):
    """Of (arrival, topic, payload)."""
    lines = (
        json.dumps({"tst": time, "topic": topic, "retain": 0, "payload_hex": as_bytes(body).hex()})
        for time, topic, body in messages
    )
    path.write_text("".join(f"{line}\n" for line in lines))
    return path
