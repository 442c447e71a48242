import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option

if TYPE_CHECKING:
    from flexedge.inputs.files import FileOptions


@click.command("history")
@click.argument("path", metavar="[INPUT]", type=FILE, required=False)
@config_option
@file_options
def command(path: Path | None, config_path: Path, options: "FileOptions") -> None:
    """Print the aligned steps of INPUT, or the stored ones, as a tidy CSV."""
    from flexedge.config import load_site
    from flexedge.inputs.files import read_steps
    from flexedge.inputs.files.tidy import write_tidy
    from flexedge.runtime.store import Store
    from flexedge.signals import SIGNALS

    config = load_site(config_path)
    steps = list(
        read_steps(path, config, options) if path else Store(config.site.state_dir).steps()
    )
    signals = [signal for signal in SIGNALS if any(signal in step.values for step in steps)]
    write_tidy(steps, signals, config.zone, sys.stdout)
