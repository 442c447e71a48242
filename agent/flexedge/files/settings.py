"""Reads site.toml and fleet.toml, and any table of peers that they name."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError, explain
from flexedge.files.text import read_text

_Config = TypeVar("_Config", SiteConfig, FleetConfig)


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
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Fix that line.") from None


def _validate(kind: type[_Config], tables: dict[str, Any], path: Path) -> _Config:
    try:
        return kind.model_validate(tables, context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
