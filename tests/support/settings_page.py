"""Writes docs/settings.md from the models of the settings: `make docs`."""

import json
from typing import get_args

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.config.table import Table

INTRODUCTION = """\
# Settings

<!-- Written by `make docs` from agent/flexedge/config/. -->

A site reads `site.toml`, and an aggregator `fleet.toml`. Paths are relative to that file. A key
that is not known is an error, and the message suggests the right one. This is enough to run:

```toml
[site]
id = "office-7"
timezone = "America/Chicago"

[[input]]
signal = "hvac_kw"
topic = "meters/chiller/status/em:0"
field = "total_act_power"
unit = "W"
```
"""


def table_of(field):
    kinds = (field.annotation, *get_args(field.annotation))
    return next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table))


def default_of(field):
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    return f"`{json.dumps(field.default, default=str)}`"


def section(title, table):
    rows = [
        f"| `{key}` | {default_of(field)} | {field.description.replace('|', '&#124;')} |"
        for key, field in table.model_fields.items()
    ]
    return "\n".join(
        [f"## {title}", "", "| key | default | meaning |", "| --- | --- | --- |", *rows, ""]
    )


def page():
    titles = {}
    for name, field in (SiteConfig.model_fields | FleetConfig.model_fields).items():
        title = f"`[[{name}]]`" if name == "input" else f"`[{name}]`"
        titles.setdefault(table_of(field), []).append(title)
    shared = ", ".join(f"`[{n}]`" for n in FleetConfig.model_fields if n in SiteConfig.model_fields)
    note = f"`fleet.toml` has `[fleet]` in place of `[site]`, and of the other tables {shared}.\n"
    sections = [section(" and ".join(names), table) for table, names in titles.items()]
    return "\n".join([INTRODUCTION, note, *sections])


if __name__ == "__main__":
    print(page(), end="")
