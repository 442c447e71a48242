import signal
import sys
from pathlib import Path

import click

from flexedge.cli._options import config_option
from flexedge.errors import InputError


@click.command("run")
@config_option
def command(config_path: Path) -> None:
    """Run the daemon."""
    # sqlite-utils imports pandas wherever it is installed, at 40 MB that the daemon never uses.
    sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
    from flexedge.agent import Agent
    from flexedge.config import load_site
    from flexedge.runtime.daemon import Daemon
    from flexedge.signals import LOAD_SIGNALS

    config = load_site(config_path)
    if not any(source.signal in LOAD_SIGNALS for source in config.input):
        raise InputError(f"{config_path}: no meter. Add an [[input]] for hvac_kw or total_kw.")
    daemon = Daemon(Agent(config), config.site.state_dir, config.broker, config.uplink)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    daemon.run()
