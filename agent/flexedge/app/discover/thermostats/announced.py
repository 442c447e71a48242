"""A climate entity in Home Assistant's discovery messages, which name its topics."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flexedge.app.discover.finding import LONGEST_NAME, Finding, words_of
from flexedge.app.discover.home_assistant import source_in, topic_in
from flexedge.app.discover.thermostats.thermostat import (
    FoundThermostat,
    LastMessages,
    degrees,
    document_on,
    step_of,
    words_in,
)
from flexedge.app.discover.thermostats.zwave import kind_in
from flexedge.config.inputs import PLACEHOLDER
from flexedge.messages.capacity import Mode
from flexedge.site.telemetry.formats.paths import compile_path

_UNITS = {"C": "degC", "F": "degF"}
_ENDS: dict[Mode, str] = {"cooling": "temperature_high", "heating": "temperature_low"}
_VALUE = re.compile(r"\{\{\s*value\s*(?:\|\s*float\s*)?\}\}")


def as_announced(config: Mapping[str, Any], messages: LastMessages) -> FoundThermostat:
    def said(finding: Finding | None) -> object:
        document = document_on(finding.topic, messages) if finding else None
        return compile_path(finding.field)(document) if finding and finding.field else document

    found = FoundThermostat(
        "",
        modes=words_in(config.get("modes")),
        unit=_UNITS.get(str(config.get("temperature_unit"))),
        step=step_of(config.get("temp_step", 1)),
        temperature=source_in(config, "temperature", None, "current_temperature"),
    )
    for kind, prefix in _ENDS.items():
        if end := _setpoint(config, prefix):
            found.setpoints[kind] = end
    single = _setpoint(config, "temperature")
    if single and len(found.setpoints) == len(_ENDS):
        found.doubts.append("it has one set point or two, by its mode; this is for the range")
    elif single:
        found.setpoints, found.single, found.hint = {}, single, _hint(single)
    mode = source_in(config, "hvac_mode", None, "mode_state")
    if mode and not mode.template:
        found.mode, found.present_mode = mode, str(said(mode))
    for setpoint in found.all_setpoints():
        found.name = setpoint.name or setpoint.topic.rpartition("/")[0] or setpoint.topic
        found.values += degrees(said(setpoint))
    return found


def _setpoint(config: Mapping[str, Any], prefix: str) -> Finding | None:
    setpoint = source_in(config, "setpoint_c", None, f"{prefix}_state")
    topic = topic_in(config, f"{prefix}_command")
    if setpoint is None or topic is None:
        return setpoint
    template = str(config.get(f"{prefix}_command_template") or "{{ value }}").strip()
    rest = _VALUE.sub("", template[: LONGEST_NAME + 1])
    is_plain = not (re.search(r"\{[{%#]", rest) or PLACEHOLDER.search(rest))
    if len(template) > LONGEST_NAME or not is_plain:
        doubt = f"to move it, write a `command` for {topic} like the template {template}"
        return replace(setpoint, doubts=(doubt,))
    command = _VALUE.sub("{value}", template)
    return replace(setpoint, command_topic=topic, command=None if command == "{value}" else command)


def _hint(setpoint: Finding) -> Mode | None:
    words = words_of(setpoint.field or setpoint.topic.rpartition("/")[2])
    return kind_in(setpoint.topic) or next((kind for kind in _ENDS if kind in words), None)
