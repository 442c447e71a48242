from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option

if TYPE_CHECKING:
    from flexedge.inputs.files import FileOptions


@click.command("import")
@click.argument("path", metavar="INPUT", type=FILE)
@config_option
@file_options
def command(path: Path, config_path: Path, options: "FileOptions") -> None:
    """Add past data to the stored state."""
    from flexedge.config import load_site
    from flexedge.inputs.files import read_steps
    from flexedge.runtime.store import Store

    config = load_site(config_path)
    store = Store(config.site.state_dir)
    store.save(read_steps(path, config, options), {})
    store.close()
