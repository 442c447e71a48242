from pathlib import Path

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option
from flexedge.files.exports.options import FileOptions


@click.command("import")
@click.argument("path", metavar="INPUT", type=FILE)
@config_option
@file_options
def command(path: Path, config_path: Path, options: FileOptions) -> None:
    """Add past data to the stored state. Safe to repeat, and while the daemon runs.

    Where INPUT knows a signal, it replaces what was stored for that step; the rest stays.
    With [weather], the weather that both lack is fetched.
    """
    from flexedge.app.stored import import_steps
    from flexedge.files.settings import load_site
    from flexedge.timeline.stamps import utc

    config = load_site(config_path)
    steps, changed, *span, with_weather = import_steps(path, config, options)
    first, last = (utc(start).astimezone(config.zone) for start in span)
    click.echo(f"{steps:,} steps from {first:%F %R} to {last:%F %R}; {changed:,} new or changed")
    if with_weather:
        click.echo(f"{with_weather:,} of them gained weather. Weather data by Open-Meteo.com")
