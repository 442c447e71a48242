"""Home Assistant's MQTT discovery messages, in which devices describe themselves."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

from flexedge.app.discover.finding import LONGEST_NAME, Finding, Kind, path_of
from flexedge.app.discover.names import is_excluded, kind_of
from flexedge.config.units import unit_named

_TOPIC = re.compile(r"[^/]+/(sensor|binary_sensor|climate|device)(?:/[^/]+){1,2}/config")
_ABBREVIATIONS = {
    "cmps": "components",
    "curr_temp_t": "current_temperature_topic",
    "curr_temp_tpl": "current_temperature_template",
    "dev": "device",
    "dev_cla": "device_class",
    "ent_cat": "entity_category",
    "p": "platform",
    "stat_t": "state_topic",
    "temp_stat_t": "temperature_state_topic",
    "temp_stat_tpl": "temperature_state_template",
    "temp_unit": "temperature_unit",
    "unit_of_meas": "unit_of_measurement",
    "val_tpl": "value_template",
}
_CLASSES: dict[str, Kind] = {
    "power": "power",
    "energy": "energy",
    "temperature": "temperature",
    "humidity": "humidity_pct",
    "irradiance": "solar_wm2",
    "wind_speed": "wind_ms",
    "occupancy": "occupancy",
    "presence": "occupancy",
    "motion": "occupancy",
}
_KEY = re.compile(r"""\.(\w+)|\[\s*'([^']*)'\s*\]|\[\s*"([^"]*)"\s*\]|\[\s*([0-9]{1,6})\s*\]""")
# Filters that leave a number as it is, or nearly.
_FILTER = r"\|\s*(?:float|int|round|default|is_defined)\s*(?:\([^()]*\)\s*)?"
_TEMPLATE = re.compile(
    rf"\{{\{{\s*(?:value|value_json((?:{_KEY.pattern})*))\s*(?:{_FILTER})*\}}\}}"
)


def is_announcement(topic: str) -> bool:
    return bool(_TOPIC.fullmatch(topic))


def is_from_flexedge(document: Any) -> bool:
    return _spelt_out(_spelt_out(document).get("origin")).get("name") == "flexedge"


def announced(topic: str, document: Any) -> Iterator[Finding]:
    config = _spelt_out(document)
    components = config.get("components")
    if isinstance(components, dict):
        for component in components.values():
            entity = ChainMap(_spelt_out(component), config)
            yield from _entity(entity.get("platform"), entity)
    else:
        yield from _entity(topic.split("/")[1], config)


def _spelt_out(config: Any) -> dict[str, Any]:
    pairs = config.items() if isinstance(config, dict) else ()
    return {_ABBREVIATIONS.get(key, str(key)): value for key, value in pairs}


def _entity(platform: object, config: Mapping[str, Any]) -> Iterator[Finding]:
    if platform == "climate":
        unit = "degF" if config.get("temperature_unit") == "F" else "degC"
        yield from _source(config, "setpoint_c", unit, "temperature_state")
        yield from _source(config, "temperature", unit, "current_temperature")
        return
    kind, name = _CLASSES.get(str(config.get("device_class"))), str(config.get("name") or "")
    if platform not in ("sensor", "binary_sensor") or config.get("entity_category") or not kind:
        return
    if is_excluded(name):
        return
    if kind == "temperature" and (finer := kind_of(name)) in ("dew_point_c", "setpoint_c"):
        kind = finer or kind
    stated = unit_named(str(config.get("unit_of_measurement")))
    if stated or kind == "occupancy":
        yield from _source(config, kind, stated, None)


def _source(
    config: Mapping[str, Any], kind: Kind, unit: str | None, prefix: str | None
) -> Iterator[Finding]:
    topic = config.get(f"{prefix or 'state'}_topic")
    if not isinstance(topic, str):
        return
    topic = re.sub(r"^~|~$", lambda _: str(config.get("~", "")), topic)
    template = str(config.get(f"{prefix or 'value'}_template") or "{{ value }}").strip()
    template = template[:LONGEST_NAME]
    match = _TEMPLATE.fullmatch(template)
    keys = _KEY.findall(match[1] or "") if match else []
    field = path_of([int(index) if index else "".join(key) for *key, index in keys])
    names = (_spelt_out(config.get("device")).get("name"), config.get("name"))
    yield Finding(
        kind,
        topic,
        " ".join(name for name in names if isinstance(name, str))[:LONGEST_NAME],
        field=field or None,
        unit=unit,
        template=None if match else template,
    )
