import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from flexedge.cli._options import FILE, config_option, time_of
from flexedge.errors import InputError

if TYPE_CHECKING:
    from flexedge.config.fleet import FleetConfig


@click.command("dispatch")
@config_option
@click.option("--kw", type=click.FloatRange(0, min_open=True), help="The least to deliver.")
@click.option("--start", metavar="TIME", help="When the event starts.")
@click.option("--duration-min", type=click.IntRange(1, 1440), default=60, show_default=True)
@click.option(
    "--confidence",
    type=click.FloatRange(0.5, 0.95),
    default=0.9,
    show_default=True,
    help="As in the offers: at 0.9, one event in twenty falls short.",
)
@click.option(
    "--direction", type=click.Choice(["shed", "absorb"]), default="shed", show_default=True
)
@click.option("--id", "id_", metavar="ID", help="The event's id; else made from its time.")
@click.option("--send", is_flag=True, help="Book the members, if the plan meets the need.")
@click.option("--cancel", metavar="ID", help="Call off an event that was sent.")
@click.option("--settle", metavar="ID", help="Total the results of an event, as CSV.")
@click.option("--wait", is_flag=True, help="With --settle: wait for the results that are due.")
@click.option("--out", type=FILE, help="With --settle: write to this file.")
def command(
    config_path: Path,
    kw: float | None,
    start: str | None,
    duration_min: int,
    confidence: float,
    direction: Literal["shed", "absorb"],
    id_: str | None,
    send: bool,
    cancel: str | None,
    settle: str | None,
    wait: bool,
    out: Path | None,
) -> None:
    """Plan an event for the fleet; send, cancel or settle it.

    Exits with 1 if the need cannot be met or is not booked in full, or if a settlement still lacks
    results.
    """
    from flexedge.cli._dispatching import dispatch_all
    from flexedge.files.settings import load_fleet
    from flexedge.fleet.dispatch.plan import DispatchRequest, event_id
    from flexedge.timeline.stamps import utc

    if sum(map(bool, (kw or start or send or id_, cancel, settle))) != 1:
        raise InputError("give either --kw and --start, or --cancel ID, or --settle ID.")
    if (wait or out) and not settle:
        raise InputError("--wait and --out go with --settle ID.")
    config = load_fleet(config_path)
    if cancel:
        _cancel(config, cancel)
        return
    if settle:
        raise SystemExit(0 if _settle(config, settle, out, wait) else 1)
    if kw is None or start is None or not math.isfinite(kw + confidence):
        raise InputError(
            "a plan needs numbers and a time, as in --kw 300 --start 2026-07-01T14:00."
        )
    request = DispatchRequest(
        kw=kw,
        start=utc(_start_of(start, config)),
        duration_s=60 * duration_min,
        confidence=confidence,
        direction=direction,
    )
    name = _checked(id_) if id_ else event_id(config.id, request)
    if not dispatch_all(config, {name: request}, "dispatch", send):
        raise SystemExit(1)


def _cancel(config: "FleetConfig", id_: str) -> None:
    from flexedge.app.dispatch import dispatching
    from flexedge.ui.events import some_of

    with dispatching(config, id_) as dispatcher:
        unconfirmed = dispatcher.cancel(id_)
    click.echo(f"Cancelled {id_}.", err=True)
    if unconfirmed:
        cure = "A running aggregator goes on telling them; without one, run this again."
        click.echo(f"Not yet confirmed by {some_of(unconfirmed)}. {cure}", err=True)


def _settle(config: "FleetConfig", id_: str, out: Path | None, wait: bool) -> bool:
    """Returns whether every result is in."""
    from flexedge.app.dispatch import dispatching
    from flexedge.files.dispatched import write_settlement
    from flexedge.ui.events import some_of

    with dispatching(config, id_) as dispatcher:
        rows, entry = dispatcher.settle(id_, wait)
    write_settlement(rows, out)
    if awaited := [site for site, member in entry.members.items() if entry.awaits(member)]:
        count = f"{len(awaited)} of {len(entry.members)} members"
        click.echo(
            f"No result yet from {count}: {some_of(awaited)}. They report after the rebound.",
            err=True,
        )
    return not awaited


def _start_of(text: str, config: "FleetConfig") -> int:
    start = int(time_of(text, "--start", config.zone))
    if start < time.time() - 60:
        raise InputError(f"--start: {text} is past in {config.fleet.timezone}. Give a later time.")
    if start > time.time() + 3 * 86400:
        raise InputError(f"--start: no offer reaches as far as {text}. Plan it within two days.")
    return start


def _checked(id_: str) -> str:
    """An id is typed in commands, so it is held to the letters of a site's id."""
    from pydantic import TypeAdapter, ValidationError

    from flexedge.errors import explain
    from flexedge.messages.topics import SiteId

    try:
        return TypeAdapter(SiteId).validate_python(id_)
    except ValidationError as error:
        raise InputError(f"--id: {explain(error)}") from None
