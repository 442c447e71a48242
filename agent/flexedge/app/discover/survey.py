"""Collects what a broker's messages and announcements reveal."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from flexedge.app.discover.finding import Finding
from flexedge.app.discover.home_assistant import (
    entities_in,
    is_announcement,
    is_from_flexedge,
    sensor_in,
)
from flexedge.app.discover.payloads import MOST_FINDINGS, findings_in
from flexedge.app.discover.thermostats.thermostat import FoundThermostat
from flexedge.app.discover.thermostats.zones import thermostats_in
from flexedge.messages.topics import PREFIX, Incoming
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.formats.documents import parse_auto
from flexedge.site.telemetry.skips import SkipError

_MOST_TOPICS = 20_000
# Some devices send a different part of their state each time.
_MESSAGES_PER_TOPIC = 20
# A message is kept, and read again for each of its findings, to show their values.
_SHOWN_BYTES = 64 << 10
_TRIED_BYTES = 2 << 20
# The last message of each topic is kept too, since a thermostat may be spread over several.
_KEPT_BYTES = 8 << 10
# Commands, and the messages of bridges and of flexedge itself.
_IGNORED = re.compile(rf"^({PREFIX}|cmnd|zigbee2mqtt/bridge)/|/(set|get|cmd|command)(/|$)")

_Place = tuple[str, str | None, tuple[tuple[str, str], ...]]


class Survey:
    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.messages: Counter[str] = Counter()
        self.last: dict[str, Incoming] = {}
        self._climates: dict[tuple[str, int], Mapping[str, Any]] = {}
        self._heard: dict[_Place, tuple[Finding, Incoming | None]] = {}
        self._announced: dict[_Place, Finding] = {}
        # Where a running flexedge shows its offers to Home Assistant. They look like meters.
        self._own_topics: set[str] = set()

    def take(self, message: Incoming) -> None:
        topic = message.topic
        if topic not in self.messages and len(self.messages) >= _MOST_TOPICS:
            return
        self.messages[topic] += 1
        if self.messages[topic] > _MESSAGES_PER_TOPIC or _IGNORED.search(topic):
            return
        if len(message.payload) > limits.PAYLOAD_BYTES:
            return
        if is_announcement(topic):
            with contextlib.suppress(SkipError):
                self._take_announcement(topic, parse_auto(message.payload))
            return
        if len(message.payload) <= _KEPT_BYTES:
            self.last[topic] = message
        findings = findings_in(message, self.zone)
        is_small = len(message.payload) <= min(_SHOWN_BYTES, _TRIED_BYTES // (len(findings) + 1))
        for finding in findings:
            if self._has_room():
                self._heard[_place(finding)] = (finding, message if is_small else None)

    def findings(self) -> list[tuple[Finding, Incoming | None]]:
        """Each finding with a sample message. A device's own announcement overrides a guess."""
        found = dict(self._heard)
        for place, finding in self._announced.items():
            heard, message = self._heard.get(place, (finding, None))
            found[place] = (replace(finding, time=heard.time, part=heard.part), message)
        foreign = (pair for pair in found.values() if pair[0].topic not in self._own_topics)
        return sorted(foreign, key=lambda pair: (pair[0].topic, pair[0].field or ""))

    def thermostats(self) -> list[FoundThermostat]:
        found = thermostats_in(self.last, self._climates.values(), self.zone)
        return [t for t in found if not any(_IGNORED.search(s.topic) for s in t.all_setpoints())]

    def _take_announcement(self, topic: str, document: Any) -> None:
        if is_from_flexedge(document):
            self._own_topics.add(str(document.get("state_topic")))
            return
        for number, (platform, config) in enumerate(entities_in(topic, document)):
            if not self._has_room():
                return
            if platform == "climate":
                self._climates[topic, number] = config
            finding = sensor_in(platform, config)
            if finding and not _IGNORED.search(finding.topic):
                self._announced[_place(finding)] = finding

    def _has_room(self) -> bool:
        return len(self._heard) + len(self._announced) + len(self._climates) < MOST_FINDINGS


def _place(finding: Finding) -> _Place:
    return finding.topic, finding.template or finding.field, finding.tags
