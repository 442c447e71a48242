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
@click.option("--send", is_flag=True, help="Send the events, if the plan meets the need.")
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

    Exits with 1 if the need cannot be met, or if a settlement still lacks results.
    """
    from flexedge.app.dispatch import Dispatcher
    from flexedge.files.settings import load_fleet
    from flexedge.fleet.dispatch.plan import DispatchRequest
    from flexedge.timeline.stamps import utc

    if sum(map(bool, (kw or start or send or id_, cancel, settle))) != 1:
        raise InputError("give either --kw and --start, or --cancel ID, or --settle ID.")
    if (wait or out) and not settle:
        raise InputError("--wait and --out go with --settle ID.")
    config = load_fleet(config_path)
    dispatcher = Dispatcher(config)
    if cancel:
        dispatcher.cancel(cancel)
        return
    if settle:
        raise SystemExit(0 if dispatcher.settle(settle, out, wait) else 1)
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
    plan = dispatcher.plan(request, id_ and _checked(id_))
    if not plan.met:
        raise SystemExit(1)
    if send:
        dispatcher.send(plan)


def _start_of(text: str, config: "FleetConfig") -> int:
    start = int(time_of(text, "--start", config.zone))
    if start < time.time() - 60:
        raise InputError(f"--start: {text} is past in {config.fleet.timezone}. Give a later time.")
    if start > time.time() + 3 * 86400:
        raise InputError(f"--start: no offer reaches as far as {text}. Plan it within two days.")
    return start


def _checked(id_: str) -> str:
    """An id names a file, so it is held to the letters of a site's id."""
    from pydantic import TypeAdapter, ValidationError

    from flexedge.errors import explain
    from flexedge.messages.topics import SiteId

    try:
        return TypeAdapter(SiteId).validate_python(id_)
    except ValidationError as error:
        raise InputError(f"--id: {explain(error)}") from None
