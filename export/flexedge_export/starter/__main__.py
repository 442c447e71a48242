"""Rebuild the starter model: python -m flexedge_export.starter DATA_FOLDER."""

from pathlib import Path

import click

from flexedge.errors import InputError
from flexedge.files.model import STARTER
from flexedge_export.starter.build import build_starter
from flexedge_export.starter.sources import training_buildings


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=STARTER)
@click.option(
    "--origins", type=click.IntRange(min=320), default=560_000, help="Forecasts to learn from."
)
@click.option(
    "--leave-out", multiple=True, metavar="SITE", help="A site to keep unseen; may be repeated."
)
def main(folder: Path, out: Path, origins: int, leave_out: tuple[str, ...]) -> None:
    """Train the starter model on the buildings that FOLDER/buildings.csv lists."""
    try:
        build_starter(training_buildings(folder, leave_out), origins, out)
    except InputError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    main()
