"""Zigbee2MQTT: a device's whole state is one JSON object, and any key of it can be set."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from flexedge.app.discover.finding import Finding
from flexedge.app.discover.payloads import stamp_path
from flexedge.app.discover.thermostats.thermostat import (
    FoundThermostat,
    LastMessages,
    degrees,
    document_on,
    guess_unit,
)
from flexedge.messages.topics import Incoming

_COOLING = "occupied_cooling_setpoint"
_HEATING = ("occupied_heating_setpoint", "current_heating_setpoint")


def on_zigbee2mqtt(messages: LastMessages, zone: tzinfo) -> Iterator[FoundThermostat]:
    for topic, message in messages.items():
        state = document_on(topic, messages) if b"_setpoint" in message.payload else None
        if isinstance(state, dict) and topic.partition("/")[2]:
            yield from _thermostat(message, state, zone)


def _thermostat(
    message: Incoming, state: dict[str, Any], zone: tzinfo
) -> Iterator[FoundThermostat]:
    topic, time = message.topic, stamp_path([], [state], message, zone)
    setpoints = {
        key: Finding(
            "setpoint_c",
            topic,
            key,
            field=key,
            time=time,
            command_topic=f"{topic}/set",
            command=f'{{"{key}": {{value}}}}',
        )
        for key in (_COOLING, *_HEATING)
        if degrees(state.get(key))
    }
    if not setpoints:
        return
    # It needs no input for the mode, since `system_mode` is read beside each set point.
    found = FoundThermostat(
        topic.partition("/")[2],
        present_mode=str(state.get("system_mode")),
        values=[state[key] for key in setpoints],
        speaks_on_change=False,
    )
    if guess_unit(found.values) == "degC":
        found.unit = "degC"
    heating = next((setpoints[key] for key in _HEATING if key in setpoints), None)
    if _COOLING in setpoints:
        found.setpoints = {"cooling": setpoints[_COOLING]}
        if heating:
            found.setpoints["heating"] = heating
    else:
        # Many fan-coil thermostats use the heating set point for cooling too.
        found.single, found.hint = heating, "heating"
    if "local_temperature" in state:
        found.temperature = Finding("temperature", topic, "", field="local_temperature", time=time)
    yield found
