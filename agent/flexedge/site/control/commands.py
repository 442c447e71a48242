"""The text of a command to a thermostat. A zone's name comes from a topic, so it is not trusted."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

from flexedge.config.inputs import PLACEHOLDER, InputSettings
from flexedge.messages.topics import PREFIX

_LONGEST_NAME = 200
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_JSON_START = re.compile(r'\s*(\{\s*"|\[|")')
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]*")
_PLAIN_WORD = re.compile(r"[\w.-]+")


class Command(NamedTuple):
    topic: str
    payload: str


class UnsafeNameError(Exception):
    """The name would change what the topic or the payload means."""


def command_for(source: InputSettings, zone: str, values_c: Mapping[str, float]) -> Command:
    """`values_c` is by placeholder: `value`, `cooling` and `heating`."""
    return _filled(source, source.command or "{value}", zone, values_c)


def release_for(source: InputSettings, zone: str, values_c: Mapping[str, float]) -> Command:
    """What gives a set point back."""
    return _filled(source, source.release or source.command or "{value}", zone, values_c)


def _filled(
    source: InputSettings, template: str, zone: str, values_c: Mapping[str, float]
) -> Command:
    is_json = bool(_JSON_START.match(template))
    strings = [match.span() for match in _JSON_STRING.finditer(template)] if is_json else []

    def text_for(match: re.Match[str]) -> str:
        if match[1] != "zone":
            return f"{round(source.from_c(values_c[match[1]]), 4) + 0.0:.10g}"
        if any(start < match.start() < end for start, end in strings):
            return json.dumps(zone, ensure_ascii=False)[1:-1]
        if not (_WHOLE_NUMBER if is_json else _PLAIN_WORD).fullmatch(zone):
            raise UnsafeNameError
        return zone

    return Command(_topic(source.command_topic or "", zone), PLACEHOLDER.sub(text_for, template))


def _topic(template: str, zone: str) -> str:
    topic = template.replace("{zone}", zone)
    is_odd = (
        len(zone) > _LONGEST_NAME
        or not zone.isprintable()
        or bool(set(zone) & set("+#"))
        or any(level in ("", ".", "..") for level in zone.split("/"))
        or topic.startswith(("$", f"{PREFIX}/"))
    )
    if is_odd and topic != template:
        raise UnsafeNameError
    return topic
