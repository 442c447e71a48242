"""What the workstation's commands share: many INPUTs, and Dask to work on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from flexedge.cli._options import FILE

if TYPE_CHECKING:
    from flexedge_export.cluster import Failure

EPILOG = (
    "Each INPUT is one site. In the paths of the options, {name} stands for its file's name "
    "without the extension, and {folder} for its folder: --config 'sites/{name}.toml'."
)

inputs_argument = click.argument("paths", metavar="INPUT...", type=FILE, nargs=-1, required=True)
until_option = click.option("--until", metavar="TIME", help="Use nothing at or after this time.")
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler whose workers do the work."
)
workers_option = click.option(
    "--workers", type=click.IntRange(min=1), help="Sites at once on this machine; else one a core."
)


def exit_if_any_failed(failures: Sequence["Failure"]) -> None:
    """One message for each. The status is 2 if bad input explains them all, else 1."""
    for failure in failures:
        click.echo(f"Error: {failure.message}", err=True)
    if failures:
        raise click.exceptions.Exit(2 if all(failure.bad_input for failure in failures) else 1)
