import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError

if TYPE_CHECKING:
    from flexedge.config.fleet import FleetConfig
    from flexedge.runtime.daemon import Daemon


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
    from flexedge.runtime.memory import stay_lean

    stay_lean()
    from flexedge.config.fleet import load_fleet
    from flexedge.runtime.service import serve

    serve(lambda: load_fleet(config_path), build_daemon)


def build_daemon(config: "FleetConfig") -> "Daemon":
    from flexedge.app.daemons import attach
    from flexedge.fleet.aggregator import Aggregator
    from flexedge.runtime.daemon import Daemon

    aggregator, state_dir = Aggregator(config), config.fleet.state_dir
    daemon = Daemon(aggregator, state_dir, config.broker, config.uplink, storage=config.storage)
    attach(daemon, aggregator)
    return daemon


def _replay(config_path: Path, paths: tuple[Path, ...]) -> None:
    from flexedge.config.fleet import load_fleet
    from flexedge.files.published import read_recorded
    from flexedge.fleet.aggregator import Aggregator
    from flexedge.fleet.replay import replay_fleet

    for message in replay_fleet(Aggregator(load_fleet(config_path)), read_recorded(paths)):
        sys.stdout.write(f'{{"topic": {json.dumps(message.topic)}, "payload": {message.body()}}}\n')
