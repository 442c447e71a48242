import logging
import sys
from collections.abc import Iterable
from pathlib import Path

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option
from flexedge.files.exports.options import FileOptions
from flexedge.signals import Step

log = logging.getLogger(__name__)


@click.command("history")
@click.argument("path", metavar="[INPUT]", type=FILE, required=False)
@config_option
@file_options
def command(path: Path | None, config_path: Path, options: FileOptions) -> None:
    """Print the aligned steps of INPUT, or the stored ones, as a tidy CSV."""
    from flexedge.files.settings import load_site
    from flexedge.files.steps import read_signals
    from flexedge.files.tables.writer import write_tidy

    config = load_site(config_path)
    if path:
        from flexedge.site.screening.screen import screen_record, summary

        signals, read = read_signals(path, config, options)
        steps: Iterable[Step] = list(read)
        for line in summary(screen_record(steps, config), config.zone):
            log.warning("%s: %s", path, line)
    else:
        from flexedge.runtime.storage.steps import stored_signals, stored_steps

        folder = config.site.state_dir
        signals, steps = stored_signals(folder), stored_steps(folder, config.grid)
        if not signals:
            cure = "`flexedge run` and `flexedge import` store them"
            click.echo(f"{folder}: no steps are stored yet. {cure}.", err=True)
    write_tidy(steps, signals, config.zone, sys.stdout)
