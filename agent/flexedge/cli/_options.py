"""Arguments that several commands take."""

import math
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from flexedge.errors import InputError
from flexedge.timeline.stamps import parse_iso

FILE = click.Path(dir_okay=False, path_type=Path)

config_option = click.option(
    "--config", "config_path", type=FILE, required=True, help="The settings file."
)
events_option = click.option(
    "--events", "events_path", type=FILE, help="A CSV of the events that took place."
)


def time_of(text: str, option: str, zone: ZoneInfo) -> float:
    """A TIME argument; without an offset it is in the site's zone."""
    try:
        return parse_iso(text, zone)
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is no time. Write it as 2026-07-01T14:00.") from None


class Between(click.FloatRange):
    """click's own range lets `nan` through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number
