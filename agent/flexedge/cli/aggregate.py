import sys
from pathlib import Path

import click

from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError


@click.command("aggregate")
@click.argument("paths", metavar="[FILE]...", nargs=-1, type=FILE)
@config_option
@click.option(
    "--replay", is_flag=True, help="Read the messages in each FILE, and print the fleet's."
)
def command(paths: tuple[Path, ...], config_path: Path, replay: bool) -> None:
    """Add up the offers of a fleet of sites, and publish the total."""
    if replay != bool(paths):
        raise InputError("--replay and its files go together. Write: --replay FILE...")
    if replay:
        _replay(config_path, paths)
        return
    from flexedge.runtime.memory import limit_memory

    limit_memory()
    from flexedge.app.daemons import fleet_daemon
    from flexedge.files.settings import load_fleet
    from flexedge.runtime.service import serve

    serve(lambda: load_fleet(config_path), fleet_daemon)


def _replay(config_path: Path, paths: tuple[Path, ...]) -> None:
    from flexedge.files.published import read_recorded, write_published
    from flexedge.files.settings import load_fleet
    from flexedge.fleet.aggregator import Aggregator
    from flexedge.fleet.replay import replay_fleet

    write_published(
        replay_fleet(Aggregator(load_fleet(config_path)), read_recorded(paths)), sys.stdout
    )
