"""Makes one zone of each thermostat, however many ways it was heard in."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from typing import Any

from flexedge.app.discover.finding import LONGEST_NAME, Finding
from flexedge.app.discover.thermostats.announced import as_announced
from flexedge.app.discover.thermostats.statestream import on_statestream
from flexedge.app.discover.thermostats.thermostat import (
    FoundThermostat,
    LastMessages,
    guess_unit,
    usual_step,
)
from flexedge.app.discover.thermostats.zigbee2mqtt import on_zigbee2mqtt
from flexedge.app.discover.thermostats.zwave import is_broadcast, on_zwave


def thermostats_in(
    messages: LastMessages, climates: Iterable[Mapping[str, Any]], zone: tzinfo
) -> list[FoundThermostat]:
    """`climates` are the entities that were announced to Home Assistant."""
    direct = [*on_zigbee2mqtt(messages, zone), *on_zwave(messages)]
    by_place = {(s.topic, s.field): one for one in direct for s in one.all_setpoints()}
    for config in climates:
        announced = as_announced(config, messages)
        places = [(setpoint.topic, setpoint.field) for setpoint in announced.all_setpoints()]
        if known := next((by_place[place] for place in places if place in by_place), None):
            _complete(known, announced)
        elif places and not any(is_broadcast(topic) for topic, _ in places):
            direct.append(announced)
            by_place |= dict.fromkeys(places, announced)
    streamed = [
        one
        for one in on_statestream(messages)
        if not any((s.topic, None) in by_place for s in one.all_setpoints())
    ]
    for one in streamed if direct else ():
        one.doubts.append("if this thermostat is also listed under another topic, keep only one")
    return sorted([*direct, *streamed], key=lambda one: one.name)


def zone_findings(thermostats: Iterable[FoundThermostat]) -> Iterator[Finding]:
    """Inputs with one zone name are one thermostat, so no two may share a name."""
    taken: set[str] = set()
    for thermostat in thermostats:
        zone = name = thermostat.name[:LONGEST_NAME]
        number = 1
        while zone in taken:
            number += 1
            zone = f"{name} {number}"
        taken.add(zone)
        yield from thermostat.findings(zone)


def _complete(heard: FoundThermostat, announced: FoundThermostat) -> None:
    heard.unit = heard.unit or announced.unit
    heard.modes = announced.modes
    # A bridge may announce a finer step than it passes on.
    heard.step = max(announced.step or 0, usual_step(heard.unit or guess_unit(heard.values)))
