import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._options import config_option
from flexedge.errors import InputError

if TYPE_CHECKING:
    from flexedge.config import SiteConfig
    from flexedge.config.fleet import FleetConfig
    from flexedge.ui.latest import Latest


@click.command("status")
@config_option
@click.option(
    "--confidence",
    type=click.FloatRange(0.5, 0.95),
    default=0.9,
    show_default=True,
    help="Show the offers at the published level nearest to this.",
)
def command(config_path: Path, confidence: float) -> None:
    """Say how a running site or fleet is doing, and what it offers.

    It reads what the daemon left on the broker. It exits 1 unless that is online with no problem.
    """
    from flexedge.ui.status import describe

    config = _load(config_path)
    report = describe(config, _hear(config), confidence, time.time())
    click.echo(report.text)
    sys.exit(0 if report.is_well else 1)


def _load(path: Path) -> "SiteConfig | FleetConfig":
    import tomllib

    from flexedge.config import load_site
    from flexedge.config.fleet import load_fleet
    from flexedge.files.text import read_text

    try:
        is_fleet = "fleet" in tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError:
        is_fleet = False  # Either loader says what is wrong.
    return load_fleet(path) if is_fleet else load_site(path)


def _hear(config: "SiteConfig | FleetConfig") -> "Latest":
    from pydantic import ValidationError

    from flexedge.cli._fleet_link import retained
    from flexedge.config import SiteConfig
    from flexedge.config.table import explain
    from flexedge.messages.catalogue import OF_A_FLEET, OF_A_SITE
    from flexedge.messages.topics import Outgoing, topic_of
    from flexedge.ui.latest import KINDS, Latest

    site, topics = (
        (config.site.id, OF_A_SITE)
        if isinstance(config, SiteConfig)
        else (config.fleet.id, OF_A_FLEET)
    )
    models = {topic_of(site, t.kind): t.model for t in topics if t.kind in KINDS}
    bodies = {message.topic: message.payload for message in retained(config.broker, list(models))}
    messages = []
    for topic in (topic for topic in models if bodies.get(topic)):
        try:
            messages.append(Outgoing(topic, models[topic].model_validate_json(bodies[topic])))
        except ValidationError as error:
            raise InputError(
                f"{config.broker.url}: {topic} holds no message of flexedge ({explain(error)!r}). "
                "Check what else publishes there."
            ) from None
    return Latest().after(site, messages)
