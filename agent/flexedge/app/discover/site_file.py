"""Writes proposals as a site.toml. Whatever a device has sent stays inside a string or comment."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from pydantic import ValidationError

from flexedge.app.discover.proposals import Proposal
from flexedge.config import SiteConfig
from flexedge.errors import InputError, explain, printable
from flexedge.files.settings import load_site
from flexedge.signals import SIGNALS

_LONGEST_COMMENT = 200
_LONGEST_LABEL = 120
_BROADCAST_NOTE = "# Z-Wave's broadcast node reaches every device, so no wildcard may write to it."
_COMMANDS_NOTE = (
    "# These thermostats are only read. To let events move one, take the # off its last keys.",
    "# Set comfort_c in [site] first, and try it with dry_run = true in [events].",
)


def site_file(config: SiteConfig, proposals: Sequence[Proposal], zone_is_guessed: bool) -> str:
    lines = ["# Look over each line marked CHECK, then run `flexedge check`.", ""]
    if zone_is_guessed:
        lines.append("# CHECK: the time zone is this machine's; it must be the building's.")
    tables = config.model_dump(mode="json", exclude_unset=True)
    broadcasts = [zone for proposal in proposals for zone in proposal.finding.excludes]
    if broadcasts:
        excluded = list(dict.fromkeys([*config.events.exclude_zones, *broadcasts]))
        tables["events"] = tables.get("events", {}) | {"exclude_zones": excluded}
    for name, table in tables.items():
        if name == "events" and broadcasts:
            lines.append(_BROADCAST_NOTE)
        if name != "input" and table is not None:
            lines += [f"[{name}]", *_pairs(table), ""]
    others = [proposal for proposal in proposals if not proposal.settings.zone]
    for proposal in sorted(others, key=lambda p: SIGNALS.index(p.settings.signal)):
        lines += [*_input(proposal), ""]
    if any(proposal.commands for proposal in proposals):
        lines += [*_COMMANDS_NOTE, ""]
    for proposal in proposals:
        if proposal.settings.zone:
            lines += [*_input(proposal), ""]
    return "\n".join(lines)


def _input(proposal: Proposal) -> Iterator[str]:
    settings = proposal.settings
    if settings.signal == "hvac_mode":
        seen = "tells when it is off"
    elif proposal.value is None:
        seen = "no value to show yet"
    elif settings.forecast:
        seen = "a forecast"
    else:
        seen = f"read {proposal.value:g}{' kWh' if settings.is_register else ''}"
    # In quotes, so that no name can pass for one of the keys that are meant to be uncommented.
    yield f"# {_value(proposal.finding.name[:_LONGEST_LABEL])}: {seen}"
    yield from (_comment(f"CHECK: {doubt}") for doubt in proposal.doubts)
    table = ["[[input]]", *_pairs(settings.model_dump(exclude_defaults=True))]
    if proposal.left_out:
        yield _comment(f"Left out: {proposal.left_out}")
    yield from (f"# {line}" if proposal.left_out else line for line in table)
    yield from (f"# {line}" for line in _pairs(proposal.commands))


def _pairs(table: Mapping[str, object]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_value(k)} = {_value(v)}' for k, v in value.items())} }}"
    text = str(value)
    if '"' in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _comment(text: str) -> str:
    return f"# {printable(text[:_LONGEST_COMMENT])}"


def starting_settings(
    path: Path | None, url: str | None, site_id: str | None, timezone: str | None
) -> SiteConfig:
    tables: dict[str, Any] = {"site": {"id": "my-building", "timezone": _machine_zone()}}
    if path:
        tables = load_site(path).model_dump(exclude_unset=True, exclude={"input"})
    tables["site"] |= {k: v for k, v in (("id", site_id), ("timezone", timezone)) if v}
    if url:
        tables["broker"] = tables.get("broker", {}) | {"url": url}
    try:
        return SiteConfig.model_validate(tables)
    except ValidationError as error:
        fault = explain(error).replace("broker.url:", "--broker:").replace("site.", "--")
        raise InputError(fault) from None


def _machine_zone() -> str:
    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    names = (os.environ.get("TZ", "").lstrip(":"), linked)
    return next((name for name in names if name in available_timezones()), "UTC")
