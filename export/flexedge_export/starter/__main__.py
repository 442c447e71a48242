"""Rebuild the starter model: python -m flexedge_export.starter DATA_FOLDER."""

import csv
from datetime import datetime
from pathlib import Path

import click

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.files.model import STARTER
from flexedge.files.steps import read_steps
from flexedge.files.text import read_text
from flexedge.site.baseline.features import HourlyHistory
from flexedge_export.dataset import hourly_of
from flexedge_export.starter.build import MEMBERS, draw_groups, export_starter, fit_member

_UNTIL = "2017-08-01"
_CREDIT = (
    "Trained on synthetic buildings, and on site Hog of Building Data Genome 2 "
    "(Miller et al., Scientific Data 7, 368, 2020; CC BY-SA 4.0)."
)


def training_buildings(folder: Path) -> list[HourlyHistory]:
    """Those whose role in buildings.csv is `train`, up to the cut-off date."""
    buildings = []
    for row in csv.DictReader(read_text(folder / "buildings.csv").splitlines()):
        if row["role"] == "train":
            site = {key: row[key] for key in ("timezone", "country", "step_min")}
            config = SiteConfig.model_validate({"site": site | {"id": row["name"]}})
            until = datetime.fromisoformat(_UNTIL).replace(tzinfo=config.zone).timestamp()
            steps = [s for s in read_steps(folder / row["file"], config) if s.start < until]
            buildings.append(hourly_of(steps, config)[1])
    return buildings


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=STARTER)
@click.option(
    "--origins",
    type=click.IntRange(min=80),
    default=60_000,
    help="Forecasts to learn from: this many of real buildings, and as many of synthetic ones.",
)
def main(folder: Path, out: Path, origins: int) -> None:
    """Train the starter model on the buildings that FOLDER/buildings.csv lists."""
    try:
        groups = draw_groups(training_buildings(folder), origins)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    export_starter([fit_member(groups, member) for member in range(MEMBERS)], groups, _CREDIT, out)


if __name__ == "__main__":
    main()
