import json
import signal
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
    from flexedge.config.fleet import load_fleet
    from flexedge.fleet.aggregator import Aggregator

    if replay != bool(paths):
        raise InputError("--replay and its files go together. Write: --replay FILE...")
    config = load_fleet(config_path)
    if replay:
        from flexedge.cli._recorded import read_recorded
        from flexedge.fleet.replay import replay_fleet

        for message in replay_fleet(Aggregator(config), read_recorded(paths)):
            topic = json.dumps(message.topic)
            sys.stdout.write(f'{{"topic": {topic}, "payload": {message.body()}}}\n')
        return

    from flexedge.runtime.daemon import Daemon

    daemon = Daemon(Aggregator(config), config.fleet.state_dir, config.broker, config.uplink)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    daemon.run()
