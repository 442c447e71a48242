"""Z-Wave JS UI: a topic for each value, with its command class as a number or a name."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from flexedge.app.discover.finding import Finding, Kind
from flexedge.app.discover.thermostats.thermostat import (
    FoundThermostat,
    LastMessages,
    degrees,
    document_on,
    guess_unit,
)
from flexedge.config.units import unit_named
from flexedge.messages.capacity import Mode

_TOPIC = re.compile(
    r"(?P<node>[^/]+/.+?)/"
    r"(?:(?:49|64|67)(?=/[0-9])|sensor_multilevel|thermostat_mode|thermostat_setpoint)/"
    r"(?:(?:endpoint_)?(?P<endpoint>[0-9]{1,3})/)?"
    r"(?P<property>setpoint/[12]|mode|Air_temperature)"
)
_KINDS: dict[str, Mode] = {"setpoint/1": "heating", "setpoint/2": "cooling"}
# What is written to one of these goes to every node of the network. 4095 is that of Long Range.
_BROADCASTS = ("255", "4095", "nodeID_255", "nodeID_4095", "Broadcast", "Broadcast_LR")


class _ValueId(NamedTuple):
    node: str
    endpoint: int
    property: str

    def node_name(self) -> str:
        return self.node.rpartition("/")[2]


def is_broadcast(topic: str) -> bool:
    value = _value_id(topic)
    return value is not None and value.node_name() in _BROADCASTS


def kind_in(topic: str) -> Mode | None:
    value = _value_id(topic)
    return _KINDS.get(value.property) if value else None


def on_zwave(messages: LastMessages) -> Iterator[FoundThermostat]:
    nodes: dict[str, dict[_ValueId, str]] = defaultdict(dict)
    broadcasts = set()
    for topic in messages:
        if (value := _value_id(topic)) and value.node_name() in _BROADCASTS:
            broadcasts.add(value.node_name())
        elif value:
            nodes[value.node][value] = topic
    for node, topics in nodes.items():
        is_known = broadcasts or node.rpartition("/")[2].isdigit()
        excludes = ("255", *sorted(broadcasts if is_known else ("Broadcast", "nodeID_255")))
        for endpoint in sorted({value.endpoint for value in topics}):
            found = _thermostat(node, endpoint, topics, messages)
            found.excludes = excludes
            if found.setpoints:
                yield found


def _value_id(topic: str) -> _ValueId | None:
    match = _TOPIC.fullmatch(topic)
    return match and _ValueId(match["node"], int(match["endpoint"] or 0), match["property"])


def _thermostat(
    node: str, endpoint: int, topics: dict[_ValueId, str], messages: LastMessages
) -> FoundThermostat:
    name = node.partition("/")[2]
    found = FoundThermostat(f"{name}/{endpoint}" if endpoint else name, prefix=f"{node}/")
    for key, kind in _KINDS.items():
        if topic := topics.get(_ValueId(node, endpoint, key)):
            setpoint, value = _read("setpoint_c", topic, messages)
            if degrees(value):
                # Its stamp is that of the last change, which may be too old to make a step.
                found.setpoints[kind] = replace(setpoint, time=None, command_topic=f"{topic}/set")
                found.values += degrees(value)
                found.unit = found.unit or setpoint.unit

    def nearest(key: str) -> str | None:
        """Some devices have their sensor or their mode on another endpoint."""
        values = (value for value in topics if value.property == key)
        best = min(values, key=lambda v: (v.endpoint != endpoint, v.endpoint), default=None)
        return best and topics[best]

    if topic := nearest("Air_temperature"):
        air, value = _read("temperature", topic, messages)
        # A device may report the air in another unit than its set points.
        guess = guess_unit(degrees(value)) if degrees(value) else None
        found.temperature = replace(air, unit=air.unit or guess)
    if topic := nearest("mode"):
        mode, _ = _read("hvac_mode", topic, messages)
        number = mode.field or "@"
        words = f"({number} == `1` && 'heat') || ({number} == `2` && 'cool') || {number}"
        found.mode = replace(mode, field=words, unit=None)
    return found


def _read(kind: Kind, topic: str, messages: LastMessages) -> tuple[Finding, Any]:
    """The payload is the bare value, or an object with `value` and perhaps `time` and `unit`."""
    document = document_on(topic, messages)
    if not isinstance(document, dict):
        return Finding(kind, topic, ""), document
    unit = unit_named(str(document.get("unit")))
    finding = Finding(
        kind,
        topic,
        "",
        field="value",
        unit=unit if unit in ("degC", "degF") else None,
        time="time" if "time" in document else None,
    )
    return finding, document.get("value")
