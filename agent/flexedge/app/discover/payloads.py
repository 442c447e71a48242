"""Finds the values in a message that look like measurements."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, tzinfo
from itertools import islice
from typing import Any

from flexedge.app.discover.finding import LONGEST_NAME, Finding, path_of
from flexedge.app.discover.names import kind_of, unit_of
from flexedge.app.discover.weather import weather_findings
from flexedge.config.units import unit_named
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.device_time import parse_stamp
from flexedge.site.telemetry.formats.documents import parse_auto, parse_form
from flexedge.site.telemetry.formats.influx import parse_lines
from flexedge.site.telemetry.formats.senml import resolve
from flexedge.site.telemetry.formats.sparkplug import parse_metrics
from flexedge.site.telemetry.skips import SkipError
from flexedge.site.telemetry.values import split_number

MOST_FINDINGS = 5000
_DEEPEST = 6
# Names too vague by themselves, so the topic level or key above them is added.
_VAGUE = {"value", "val", "state", "present_value", "total", "tc", "tf", "speed"}
_STAMP_KEYS = (
    *("time", "Time", "ts", "timestamp", "Timestamp", "timeStamp", "dt", "dateTime", "datetime"),
    *("last_seen", "received_at", "dateutc"),
)
_FRESH_S = 1800


def findings_in(message: Incoming, zone: tzinfo) -> list[Finding]:
    with contextlib.suppress(SkipError):
        return list(islice(filter(None, _by_format(message, zone)), MOST_FINDINGS))
    return []


def _by_format(message: Incoming, zone: tzinfo) -> Iterator[Finding | None]:
    topic, levels = message.topic, message.topic.split("/")
    if levels[0] == "spBv1.0":
        if len(levels) > 3 and levels[2][1:] in ("BIRTH", "DATA"):
            topic = "/".join([*levels[:2], "+", *levels[3:]])
            for metric in parse_metrics(message.payload):
                name, value = metric.name or "", metric.value(metric.datatype)
                yield _named(topic, name, value, metric.unit(), field=name, format="sparkplug")
        return
    document = parse_auto(message.payload)
    if isinstance(document, dict):
        yield from weather_findings(topic, document) or _in_document(message, document, zone)
    elif isinstance(document, list):
        for record in resolve(document):
            name = record.name
            yield _named(topic, name, record.value, record.unit, field=name, format="senml")
    elif points := [point for point in parse_lines(message.payload) if point]:
        for point in points:
            tags, part = tuple(point.tags.items()), " ".join(point.tags.values())
            for key, value in point.fields.items():
                yield _named(topic, key, value, field=key, format="influx", tags=tags, part=part)
    elif b"=" in message.payload:
        form = parse_form(message.payload)
        yield from (replace(f, format="form") for f in _in_document(message, form, zone))
    else:
        yield _named(topic, _name(list(levels)), document)


def _in_document(message: Incoming, document: dict[str, Any], zone: tzinfo) -> Iterator[Finding]:
    topic = message.topic
    is_station = any(re.match(r"wind|out(temp|humidity)|tempf", key.lower()) for key in document)
    for keys, value, holders in _leaves(document, [], []):
        name, field = _name([*topic.split("/"), *keys]), path_of(list(keys))
        part = keys[-2] if len(keys) > 1 and re.fullmatch(r"\w+:\d+", keys[-2]) else ""
        if isinstance(value, list):  # One number for each phase.
            if kind_of(name) != "power" or not all(type(each) in (int, float) for each in value):
                continue
            field, value = f"sum({field})", 0
        if "model" in document and type(sensor := document.get("id")) is int and len(keys) == 1:
            field, part = f"[@][?id==`{sensor}`].{field} | [0]", str(sensor)  # As rtl_433 sends.
        stated = holders[-1].get("unit") or holders[-1].get("units")
        if kind_of(name) not in ("power", "energy"):
            stated = stated or document.get("TempUnit")
        found = _named(topic, name, value, stated, field=field, part=part, is_weather=is_station)
        if found:
            yield replace(found, time=stamp_path(keys, holders, message, zone))


def _leaves(
    node: dict[str, Any], keys: list[str], above: list[dict[str, Any]]
) -> Iterator[tuple[list[str], Any, list[dict[str, Any]]]]:
    """Each value with the keys that lead to it and the objects that hold it."""
    holders = [*above, node]
    for key, value in node.items():
        if not isinstance(value, dict):
            yield [*keys, key], value, holders
        elif len(keys) < _DEEPEST:
            yield from _leaves(value, [*keys, key], holders)


def _name(levels: list[str]) -> str:
    if levels[0] == "shellies" and levels[-1] == "total":
        return "energy"
    return " ".join(levels[-2:]) if levels[-1].lower() in _VAGUE else levels[-1]


def _named(
    topic: str, name: str, value: object, stated: object = None, **place: Any
) -> Finding | None:
    kind = kind_of(name) if len(name) <= LONGEST_NAME else None
    if kind is None or value is None or (isinstance(value, bool) and kind != "occupancy"):
        return None
    number = 0.0
    if kind != "occupancy":
        try:
            number, suffix = split_number(str(value))
        except (SkipError, ValueError):  # str() raises ValueError on a huge integer.
            return None
        stated = suffix or stated
    unit, is_guessed = unit_of(kind, name, topic, number)
    if unit and isinstance(stated, str) and (named := unit_named(stated)):
        unit, is_guessed = named, False
    return Finding(kind, topic, name, unit=unit, unit_is_guessed=is_guessed, **place)


def stamp_path(
    keys: list[str], holders: list[dict[str, Any]], message: Incoming, zone: tzinfo
) -> str | None:
    """The path of the nearest timestamp that fits our clock; others may be in a wrong time zone."""
    oldest_s = limits.LATE_S if message.retained else _FRESH_S
    for depth in reversed(range(len(holders))):
        for key in (key for key in _STAMP_KEYS if key in holders[depth]):
            stamp = holders[depth][key]
            path, is_utc = path_of([*keys[:depth], key]), key == "dateutc"
            with contextlib.suppress(SkipError):
                time = parse_stamp(stamp, UTC if is_utc else zone, message.arrival)
                if -limits.EARLY_S <= message.arrival - time <= oldest_s:
                    return f"join('', [{path}, 'Z'])" if is_utc else path
    return None
