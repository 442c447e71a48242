import contextlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import available_timezones

import click

from flexedge.cli._options import FILE
from flexedge.errors import InputError

if TYPE_CHECKING:
    from flexedge.config import SiteConfig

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
    from paho.mqtt.client import topic_matches_sub

    from flexedge.app.discover.proposals import has_load, propose
    from flexedge.app.discover.site_file import site_file
    from flexedge.app.discover.survey import Survey
    from flexedge.files.capture import read_capture
    from flexedge.runtime.mqtt.client import listen

    config = _start_from(config_path, url, site_id, timezone)
    filters = [_checked(topic) for topic in topics] or ["#"]
    if path:
        messages = read_capture(path, config.zone)
    else:
        log.info("Listening to %s for %g s; Ctrl-C ends it early.", config.broker.url, seconds)
        messages = listen(config.broker, filters, seconds)
    survey = Survey(config.zone)
    with contextlib.suppress(KeyboardInterrupt):
        for message in messages:
            if any(topic_matches_sub(wanted, message.topic) for wanted in filters):
                survey.take(message)
    proposals = propose(survey)
    click.echo(site_file(config, proposals, not (timezone or config_path)), nl=False)
    used = sum(not proposal.left_out for proposal in proposals)
    log.info("Heard %d topics, and recognised %d inputs.", len(survey.messages), used)
    if not has_load(proposals):
        log.warning(
            "No input is hvac_kw or total_kw yet, and the daemon needs one. Change the `signal` "
            "of the right meter, or listen for longer with --seconds."
        )


def _start_from(
    path: Path | None, url: str | None, site_id: str | None, timezone: str | None
) -> "SiteConfig":
    from pydantic import ValidationError

    from flexedge.config import SiteConfig, load_site
    from flexedge.config.table import explain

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


def _checked(topic: str) -> str:
    from flexedge.config.inputs import check_filter

    try:
        return check_filter(topic)
    except ValueError as error:
        raise InputError(f"--topic: {error}") from None
