import sys
import time
from pathlib import Path

import click

from flexedge.cli._options import config_option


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
    from flexedge.app.retained import latest_messages
    from flexedge.files.settings import load_site_or_fleet
    from flexedge.ui.status import describe

    config = load_site_or_fleet(config_path)
    report = describe(config, latest_messages(config), confidence, time.time())
    click.echo(report.text)
    sys.exit(0 if report.is_well else 1)
