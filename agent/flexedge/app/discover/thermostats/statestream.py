"""Home Assistant's state stream. The commands are those of the automation in the manual."""

import re
from collections.abc import Iterator

from flexedge.app.discover.finding import Finding
from flexedge.app.discover.thermostats.thermostat import (
    FoundThermostat,
    LastMessages,
    degrees,
    document_on,
    guess_unit,
    step_of,
    words_in,
)

_SETPOINT = re.compile(r"(.+/climate/[a-z0-9_]+)/(?:temperature|target_temp_low|target_temp_high)")
_SINGLE = '{"temperature": {value}}'
# Home Assistant refuses one end of a range without the other.
_RANGE = '{"target_temp_low": {heating}, "target_temp_high": {cooling}}'


def on_statestream(messages: LastMessages) -> Iterator[FoundThermostat]:
    matches = filter(None, map(_SETPOINT.fullmatch, messages))
    for entity in dict.fromkeys(match[1] for match in matches):
        found = _thermostat(entity, messages)
        if found.all_setpoints():
            yield found


def _thermostat(entity: str, messages: LastMessages) -> FoundThermostat:
    def said(attribute: str) -> object:
        return document_on(f"{entity}/{attribute}", messages)

    def has(attribute: str) -> bool:
        """An entity that is off may show null."""
        is_heard = f"{entity}/{attribute}" in messages
        return is_heard and (said(attribute) is None or bool(degrees(said(attribute))))

    def setpoint(attribute: str, command: str) -> Finding:
        topic = f"{entity}/set"
        doubt = f"writing needs the automation in docs/home-assistant.md, triggered by {topic}"
        return Finding(
            "setpoint_c",
            f"{entity}/{attribute}",
            attribute,
            command_topic=topic,
            command=command,
            doubts=(doubt,),
        )

    found = FoundThermostat(
        entity.rpartition("/")[2],
        present_mode=str(said("state")),
        modes=words_in(said("hvac_modes")),
        prefix=f"{entity}/",
    )
    ends = degrees(said("target_temp_low")) + degrees(said("target_temp_high"))
    single, air = degrees(said("temperature")), degrees(said("current_temperature"))
    if has("target_temp_low") and has("target_temp_high") and (ends or not single):
        found.setpoints["heating"] = setpoint("target_temp_low", _RANGE)
        found.setpoints["cooling"] = setpoint("target_temp_high", _RANGE)
    elif has("temperature"):
        found.single = setpoint("temperature", _SINGLE)
    if has("temperature") and has("target_temp_low"):
        found.doubts.append("it has one set point or two, by its mode; this is for the present one")
    found.values = ends + single + air
    # In °F, Home Assistant shows whole degrees, whatever the device's own step.
    if guess_unit(found.values) == "degC":
        found.step = step_of(said("target_temp_step"))
    if air:
        found.temperature = Finding("temperature", f"{entity}/current_temperature", "")
    found.mode = Finding("hvac_mode", f"{entity}/state", "")
    return found
