"""The unit that a weather reply states for a value, apart from the value."""

import re
from typing import Any

import jmespath

from flexedge.config.units import unit_named, units_of
from flexedge.site.telemetry.formats.paths import compile_path, nodes_of

_LAST_KEY = re.compile(r"[A-Za-z_]\w*$", re.ASCII)


class StatedUnit:
    def __init__(self, field: str, signal: str) -> None:
        nodes = nodes_of(dict(jmespath.compile(field).parsed))
        keys = [node["value"] for node in nodes if node["type"] == "field"]
        paths = []
        if keys and all(map(_LAST_KEY.fullmatch, keys)):
            # A table of units: Open-Meteo has one for each block, and MET Norway one for all.
            paths += [f"{block}_units.{keys[-1]}" for block in keys[:-1]]
            paths.append(f"properties.meta.units.{keys[-1]}")
        if last := _LAST_KEY.search(field.strip()):
            beside = (f"{last[0]}Unit", f"{last[0]}_unit", "unitCode", "unit")
            paths += [field.strip()[: last.start()] + key for key in beside]
        self._finders = [compile_path(path) for path in paths]
        self._units = units_of(signal)

    def find(self, document: Any) -> str | None:
        for finder in self._finders:
            found = finder(document)
            spelling = found[0] if isinstance(found, list) and found else found
            if isinstance(spelling, str) and (name := unit_named(spelling)) in self._units:
                return name
        return None
