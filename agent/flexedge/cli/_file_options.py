"""The options that settle an ambiguous INPUT."""

import functools
from collections.abc import Callable, Sequence
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import click

from flexedge.files.exports.options import FileOptions

_UNITS = {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh", "Wmin")}


def _unit(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text and (text.lower() not in _UNITS or text.startswith("mW")):
        raise click.BadParameter(f"choose from {', '.join(_UNITS.values())}.")
    return _UNITS[text.lower()] if text else None


def _zone(_: click.Context, __: click.Parameter, text: str | None) -> tzinfo | None:
    try:
        if text and text[0] in "+-":
            return datetime.strptime(text, "%z").tzinfo
        return ZoneInfo(text) if text else None
    except (KeyError, ValueError, OSError):
        raise click.BadParameter("write UTC, a zone such as Europe/Berlin, or +01:00.") from None


_OPTIONS = (
    click.option(
        "--column",
        "columns",
        metavar="[SIGNAL=]NAME",
        multiple=True,
        help="The series of INPUT to read as total_kw, or as SIGNAL. Repeat it to add series up.",
    ),
    click.option(
        "--unit", metavar="UNIT", callback=_unit, help="The load's unit, such as W or kWh."
    ),
    click.option(
        "--register/--no-register",
        default=None,
        help="Whether energy is a running total, or that of each interval.",
    ),
    click.option(
        "--degrees",
        type=click.Choice(["C", "F"]),
        help="The scale of temperatures whose heading names none.",
    ),
    click.option(
        "--stamps",
        type=click.Choice(["start", "end"]),
        help="Which edge of its interval a time marks.",
    ),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, as in 1.234."
    ),
)
_DATE_OPTIONS = (
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2026."),
    click.option(
        "--timezone",
        "zone",
        metavar="ZONE",
        callback=_zone,
        help="The clock of times with no offset, if not the site's: UTC, a zone's name, or +01:00.",
    ),
)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command, which gets them as one `FileOptions` named `options`."""
    return _with(command, (*_OPTIONS, *_DATE_OPTIONS))


def date_options(command: Callable[..., None]) -> Callable[..., None]:
    """As `file_options`, for a command that reads only an events file."""
    return _with(command, _DATE_OPTIONS)


def _with(
    command: Callable[..., None], options: Sequence[Callable[..., Any]]
) -> Callable[..., None]:
    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        names = arguments.keys() & FileOptions.__dataclass_fields__
        settled = {name: arguments.pop(name) for name in names}
        command(options=FileOptions(**settled), **arguments)

    decorated: Callable[..., None] = with_options
    for option in reversed(options):
        decorated = option(decorated)
    return decorated
