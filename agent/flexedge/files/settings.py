"""Reads site.toml and fleet.toml, and any table of peers that they name."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError, explain
from flexedge.files.text import read_text

_Config = TypeVar("_Config", SiteConfig, FleetConfig)

MAX_DEPTH = 32
MAX_ENTRIES = 200_000
# tomllib's memory grows with the square of a dotted key's length, so it must not see a long one.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_DEPTH}}}", re.MULTILINE)


def load_site(path: Path) -> SiteConfig:
    config = _validate(SiteConfig, _read_toml(path), path)
    building = config.building
    if building.peers is None:
        return config
    from flexedge.files.buildings import read_tested

    try:
        tested = read_tested(building.peers)
    except InputError as error:
        raise InputError(f"{path}: building: peers: {error}") from None
    if not any(building.features.keys() & peer.features.keys() for peer in tested):
        cure = f"give a feature here that is also a column of {building.peers}"
        raise InputError(f"{path}: building: {cure}")
    return config.model_copy(update={"building": building.with_tested(tested)})


def load_fleet(path: Path) -> FleetConfig:
    return _validate(FleetConfig, _read_toml(path), path)


def load_site_or_fleet(path: Path) -> SiteConfig | FleetConfig:
    return load_fleet(path) if "fleet" in _read_toml(path) else load_site(path)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    too_deep = f"nested over the limit of {MAX_DEPTH} levels. Check that this is the right file."
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}: line {line}: {too_deep}")
    if sum(map(text.count, ".,=[{")) > MAX_ENTRIES:
        raise InputError(
            f"{path}: over the limit of {MAX_ENTRIES:,} keys and values. "
            "Check that this is the right file."
        )
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {too_deep}") from None
    except ValueError as error:  # Besides TOMLDecodeError, an integer of thousands of digits.
        raise InputError(f"{path}: not valid TOML: {error}. Fix that line.") from None
    if _is_deeper(tables, MAX_DEPTH):
        raise InputError(f"{path}: {too_deep}")
    return tables


def _is_deeper(value: object, levels: int) -> bool:
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(not levels or _is_deeper(item, levels - 1) for item in inside)


def _validate(kind: type[_Config], tables: dict[str, Any], path: Path) -> _Config:
    try:
        return kind.model_validate(tables, context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
