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
    "mode_stat_t": "mode_state_topic",
    "mode_stat_tpl": "mode_state_template",
    "p": "platform",
    "stat_t": "state_topic",
    "temp_cmd_t": "temperature_command_topic",
    "temp_cmd_tpl": "temperature_command_template",
    "temp_hi_cmd_t": "temperature_high_command_topic",
    "temp_hi_cmd_tpl": "temperature_high_command_template",
    "temp_hi_stat_t": "temperature_high_state_topic",
    "temp_hi_stat_tpl": "temperature_high_state_template",
    "temp_lo_cmd_t": "temperature_low_command_topic",
    "temp_lo_cmd_tpl": "temperature_low_command_template",
    "temp_lo_stat_t": "temperature_low_state_topic",
    "temp_lo_stat_tpl": "temperature_low_state_template",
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


def entities_in(topic: str, document: Any) -> Iterator[tuple[object, Mapping[str, Any]]]:
    """The platform and the settings of each entity that a message announces."""
    config = _spelt_out(document)
    components = config.get("components")
    if isinstance(components, dict):
        for component in components.values():
            entity = ChainMap(_spelt_out(component), config)
            yield entity.get("platform"), entity
    else:
        yield topic.split("/")[1], config


def _spelt_out(config: Any) -> dict[str, Any]:
    pairs = config.items() if isinstance(config, dict) else ()
    return {_ABBREVIATIONS.get(key, str(key)): value for key, value in pairs}


def sensor_in(platform: object, config: Mapping[str, Any]) -> Finding | None:
    if platform == "climate":
        unit = "degF" if config.get("temperature_unit") == "F" else "degC"
        return source_in(config, "temperature", unit, "current_temperature")
    kind, name = _CLASSES.get(str(config.get("device_class"))), str(config.get("name") or "")
    if platform not in ("sensor", "binary_sensor") or config.get("entity_category") or not kind:
        return None
    if is_excluded(name):
        return None
    if kind == "temperature" and (finer := kind_of(name)) in ("dew_point_c", "setpoint_c"):
        kind = finer or kind
    stated = unit_named(str(config.get("unit_of_measurement")))
    return source_in(config, kind, stated, None) if stated or kind == "occupancy" else None


def topic_in(config: Mapping[str, Any], prefix: str) -> str | None:
    topic = config.get(f"{prefix}_topic")
    if not isinstance(topic, str):
        return None
    return re.sub(r"^~|~$", lambda _: str(config.get("~", "")), topic)


def source_in(
    config: Mapping[str, Any], kind: Kind, unit: str | None, prefix: str | None
) -> Finding | None:
    topic = topic_in(config, prefix or "state")
    if topic is None:
        return None
    template = str(config.get(f"{prefix or 'value'}_template") or "{{ value }}").strip()
    template = template[:LONGEST_NAME]
    match = _TEMPLATE.fullmatch(template)
    keys = _KEY.findall(match[1] or "") if match else []
    field = path_of([int(index) if index else "".join(key) for *key, index in keys])
    names = (_spelt_out(config.get("device")).get("name"), config.get("name"))
    return Finding(
        kind,
        topic,
        " ".join(name for name in names if isinstance(name, str))[:LONGEST_NAME],
        field=field or None,
        unit=unit,
        template=None if match else template,
    )
