import contextlib
import logging
from pathlib import Path

import click

from flexedge.cli._options import FILE
from flexedge.errors import InputError

log = logging.getLogger(__name__)


@click.command("discover")
@click.argument("path", metavar="[CAPTURE]", type=FILE, required=False)
@click.option("--broker", "url", metavar="URL", help="By default mqtt://localhost:1883.")
@click.option("--id", "site_id", metavar="ID", help="The site's name in every topic.")
@click.option("--timezone", metavar="ZONE", help="The building's; by default this machine's.")
@click.option(
    "--config",
    "config_path",
    type=FILE,
    help="Settings to start from, for a broker that needs a login or TLS. Its inputs are ignored.",
)
@click.option("--topic", "topics", metavar="FILTER", multiple=True, help="By default all topics.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    default=70,
    show_default=True,
    help="How long to listen. Ctrl-C ends it early and keeps what was heard.",
)
def command(
    path: Path | None,
    url: str | None,
    site_id: str | None,
    timezone: str | None,
    config_path: Path | None,
    topics: tuple[str, ...],
    seconds: float,
) -> None:
    """Print a site.toml with the devices that are heard on a broker, or in a CAPTURE."""
    from flexedge.app.discover.proposals import has_load, propose
    from flexedge.app.discover.site_file import site_file, starting_settings
    from flexedge.app.discover.survey import Survey
    from flexedge.files.capture import read_capture
    from flexedge.messages.topics import covers
    from flexedge.runtime.mqtt.client import listen

    config = starting_settings(config_path, url, site_id, timezone)
    filters = [_checked(topic) for topic in topics] or ["#"]
    if path:
        messages = read_capture(path, config.zone)
    else:
        log.info("Listening to %s for %g s; Ctrl-C ends it early.", config.broker.url, seconds)
        messages = listen(config.broker, filters, seconds)
    survey = Survey(config.zone)
    with contextlib.suppress(KeyboardInterrupt):
        for message in messages:
            if any(covers(wanted, message.topic) for wanted in filters):
                survey.take(message)
    proposals = propose(survey)
    click.echo(site_file(config, proposals, not (timezone or config_path)), nl=False)
    used = sum(not proposal.left_out for proposal in proposals)
    log.info("Heard %d topics, and recognised %d inputs.", len(survey.messages), used)
    if zones := {proposal.settings.zone for proposal in proposals if proposal.commands}:
        log.info(
            "Events could move %d of the zones; the keys for it are commented out.", len(zones)
        )
    if not has_load(proposals):
        log.warning(
            "No input is hvac_kw or total_kw yet, and the daemon needs one. Change the `signal` "
            "of the right meter, or listen for longer with --seconds."
        )


def _checked(topic: str) -> str:
    from flexedge.config.inputs import check_filter

    try:
        return check_filter(topic)
    except ValueError as error:
        raise InputError(f"--topic: {error}") from None
