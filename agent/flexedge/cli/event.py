import json
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from flexedge.cli._file_options import date_options
from flexedge.cli._options import FILE, Between, config_option, time_of
from flexedge.errors import InputError
from flexedge.files.exports.options import FileOptions

if TYPE_CHECKING:
    from flexedge.config import SiteConfig
    from flexedge.messages.event import Event


@click.group("event")
def command() -> None:
    """List events; or schedule, report, cancel and opt out of them on the running agent."""


@command.command("list")
@click.argument("name", metavar="[ID]", required=False)
@config_option
def list_(name: str | None, config_path: Path) -> None:
    """Show the past and coming events of a site or a fleet; with ID, a fleet's event by member.

    It reads the stored state, so the daemon need not run.
    """
    from flexedge.app.event_list import list_events
    from flexedge.files.settings import load_site_or_fleet

    click.echo("\n".join(list_events(load_site_or_fleet(config_path), name)))


@command.command()
@config_option
@click.option("--start", metavar="TIME", help="The first; else 14:00 on the next working day.")
@click.option("--weeks", type=click.IntRange(1, 52), default=1, help="Repeat for so many weeks.")
@click.option("--step-c", type=Between(0.1, 10), default=2.0, show_default=True)
@click.option("--duration-min", type=click.IntRange(1, 1440), default=60, show_default=True)
@click.option(
    "--direction", type=click.Choice(["shed", "absorb"]), default="shed", show_default=True
)
@click.option(
    "--vary",
    is_flag=True,
    help="Pick each week's hour, step and length so that it teaches most, from those on offer. "
    "--step-c and --duration-min fix theirs, and --start gives the first day.",
)
def test(
    config_path: Path,
    start: str | None,
    weeks: int,
    step_c: float,
    duration_min: int,
    direction: str,
    vary: bool,
) -> None:
    """Schedule a test event, once or weekly."""
    from flexedge.app.site_events import is_cooling
    from flexedge.files.settings import load_site
    from flexedge.site.events.schedule import next_test_time, varied_tests, weekly_tests

    config, now = load_site(config_path), time.time()
    calendar = config.calendar()
    first = time_of(start, "--start", config.zone) if start else next_test_time(calendar, now)
    if not (-86400 if vary else -60) <= first - now <= 366 * 86400:
        raise InputError(f"--start: {start} must lie in the coming year, in {config.zone.key}.")
    cooling = is_cooling(config)
    sign = 1 if (direction == "shed") == cooling else -1
    if vary:
        from flexedge.app.varied_tests import lessons_for

        source = click.get_current_context().get_parameter_source
        products = config.offer.products(config.forecast.horizon_h)
        steps_c, durations_s = [step_c], [60 * duration_min]
        if source("step_c") == ParameterSource.DEFAULT:
            steps_c = sorted({product.step_c for product in products})
        if source("duration_min") == ParameterSource.DEFAULT:
            durations_s = sorted({product.duration_s for product in products})
        lessons = lessons_for(config, cooling, sign, steps_c, durations_s, now)
        # Some of today's hours are over.
        first = max(first, now + 86400 - calendar.local_s(now) % 86400 + 3600)
        events = varied_tests(calendar, first, weeks, lessons, sign)
    else:
        events = weekly_tests(calendar, first, weeks, sign * step_c, 60 * duration_min)
    _send_events(config, events)
    if not calendar.knows_holidays:
        click.echo("site.country is not set, so a test may fall on a public holiday.", err=True)
    if config.events.control_topic is None:
        click.echo("events.control_topic is not set: move the set point by other means.", err=True)


@command.command()
@click.argument("path", metavar="EVENTS.csv", type=FILE)
@config_option
@date_options
def send(path: Path, config_path: Path, options: FileOptions) -> None:
    """Send the events in a CSV, past or coming."""
    from flexedge.files.events import read_events
    from flexedge.files.settings import load_site

    config = load_site(config_path)
    _send_events(config, read_events(path, config.zone, options))


@command.command()
@click.argument("name", metavar="ID")
@config_option
def cancel(name: str, config_path: Path) -> None:
    """Withdraw an event, or end a running one now."""
    from flexedge.app.site_events import send
    from flexedge.files.settings import load_site
    from flexedge.messages.event_rules import next_revision

    cancellation = {"id": name, "cancelled": True, "revision": next_revision(0, time.time())}
    _raise_refusals(send(load_site(config_path), [json.dumps(cancellation)]))


@command.command("opt-out")
@click.argument("name", metavar="[ID]", required=False)
@config_option
@click.option("--until", metavar="TIME", help="Take part in no event before then.")
def opt_out(name: str | None, config_path: Path, until: str | None) -> None:
    """Say no to one event, or to all until a time; with neither, for a day.

    The zones go back, the offers drop to zero, and the aggregator is told.
    """
    from flexedge.app.site_events import send
    from flexedge.files.settings import load_site
    from flexedge.timeline.stamps import iso

    config = load_site(config_path)
    request = {"event": name, "until": until and iso(time_of(until, "--until", config.zone))}
    _raise_refusals(send(config, [json.dumps(request) if name or until else "ON"], "opt_out"))
    click.echo("Opted out. `flexedge event opt-in` ends that.", err=True)


@command.command("opt-in")
@config_option
def opt_in(config_path: Path) -> None:
    """End every opt-out. The events that it cancelled stay cancelled."""
    from flexedge.app.site_events import send
    from flexedge.files.settings import load_site

    _raise_refusals(send(load_site(config_path), ["OFF"], "opt_out"))


def _send_events(config: "SiteConfig", events: Sequence["Event"]) -> None:
    from flexedge.app.site_events import send
    from flexedge.errors import printable
    from flexedge.messages.event_rules import next_revision

    if not events:
        raise InputError("there are no events to send. Add a row below the header.")
    # With a revision, a person can book again what they have cancelled.
    revision = {"revision": next_revision(0, time.time())}
    revised = (event.model_copy(update=revision) for event in events)
    reasons = send(config, [event.model_dump_json(exclude_unset=True) for event in revised])
    for event in events:
        if not any(reason.startswith(f"{event.id!r}:") for reason in reasons):
            start = datetime.fromtimestamp(event.start_s, config.zone)
            click.echo(
                f"{printable(event.id)}: {event.setpoint_change_c:+g} °C "
                f"for {event.duration_s // 60} min from {start:%a %Y-%m-%d %H:%M %Z}"
            )
    _raise_refusals(reasons)


def _raise_refusals(reasons: Sequence[str]) -> None:
    from flexedge.errors import printable

    if reasons:
        raise InputError(f"the agent refused {'; '.join(map(printable, reasons))}.")
