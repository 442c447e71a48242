from pathlib import Path

import click

from flexedge.cli._options import config_option
from flexedge.runtime.memory import limit_memory


@click.command("run")
@config_option
def command(config_path: Path) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the settings."""
    limit_memory()
    from flexedge.app.daemons import load_metered_site, site_daemon
    from flexedge.runtime.service import serve

    serve(lambda: load_metered_site(config_path), site_daemon)
