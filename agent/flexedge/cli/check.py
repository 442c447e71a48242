from pathlib import Path

import click

from flexedge.cli._options import config_option
from flexedge.errors import InputError


@click.command("check")
@config_option
@click.option(
    "--seconds",
    type=click.FloatRange(0),
    default=15,
    show_default=True,
    help="How long to wait for a reading from each input; 0 does not listen.",
)
def command(config_path: Path, seconds: float) -> None:
    """Test the settings, model, state folder, clock, weather, brokers and inputs; say what to fix.

    It changes nothing, and can run beside the daemon. Warnings do not fail it.
    """
    from flexedge.app.check import check_site
    from flexedge.errors import printable
    from flexedge.files.settings import load_site

    failed = []
    for level, subject, text in check_site(load_site(config_path), seconds):
        click.echo(f"{level:<4}  {subject:<8}  {printable(text)}")
        if level == "FAIL" and subject not in failed:
            failed.append(subject)
    if failed:
        raise InputError(f"{config_path}: fix what is marked FAIL: {', '.join(failed)}.")
