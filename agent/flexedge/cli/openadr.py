import json
import re
import time
from pathlib import Path

import click

from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError

_confidence_option = click.option(
    "--confidence",
    type=click.Choice(["0.5", "0.7", "0.8", "0.9", "0.95"]),
    default="0.9",
    show_default=True,
    help="As in the offers: at 0.9, one event in twenty falls short.",
)


@click.group("openadr")
def command() -> None:
    """Write the fleet's offer as an OpenADR 3 report, or act on an OpenADR 3 event."""


@command.command("report")
@config_option
@click.option("--event-id", required=True, metavar="ID", help="The event that asked for reports.")
@click.option("--program-id", metavar="ID", help="Its program; OpenADR 3.0 needs it.")
@click.option("--step-c", type=float, help="The set-point step; else the largest on offer.")
@click.option("--duration-min", type=int, help="The event length; else the shortest on offer.")
@_confidence_option
def report(
    config_path: Path,
    event_id: str,
    program_id: str | None,
    step_c: float | None,
    duration_min: int | None,
    confidence: str,
) -> None:
    """Print what the fleet can shed, as the JSON to post to /reports."""
    from flexedge.app.retained import openadr_report
    from flexedge.files.settings import load_fleet

    for option, id_ in (("--event-id", event_id), ("--program-id", program_id)):
        if id_ is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,128}", id_):
            raise InputError(f"{option}: an OpenADR id is 1 to 128 letters, digits, '-' or '_'.")
    config, level = load_fleet(config_path), float(confidence)
    document = openadr_report(config, event_id, program_id, step_c, duration_min, level)
    click.echo(json.dumps(document, indent=2))


@command.command("event")
@click.argument("path", metavar="EVENT.json", type=FILE)
@config_option
@_confidence_option
@click.option("--send", is_flag=True, help="Send the events of each plan that meets its need.")
def event(path: Path, config_path: Path, confidence: str, send: bool) -> None:
    """Plan the dispatch that an OpenADR 3 event asks for.

    Exits with 1 if some part of it cannot be met.
    """
    from pydantic import ValidationError

    from flexedge.cli._dispatching import dispatch_all
    from flexedge.errors import explain
    from flexedge.files.settings import load_fleet
    from flexedge.files.text import read_text
    from flexedge.fleet.openadr.events import OpenAdrError, OpenAdrEvent, requests_of

    config = load_fleet(config_path)
    try:
        asked = OpenAdrEvent.model_validate_json(read_text(path))
        requests = requests_of(asked, float(confidence), time.time())
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}. Give one OpenADR 3 event, as JSON.") from None
    except OpenAdrError as error:
        raise InputError(f"{path}: {error}") from None
    if not requests:
        click.echo(f"The event {asked.id} asks for nothing that is still to begin.")
    elif not dispatch_all(config, requests, "openadr", send):
        raise SystemExit(1)
