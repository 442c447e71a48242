import io
from pathlib import Path

import click

from flexedge.cli._options import FILE, Between
from flexedge.errors import InputError


@click.command("effect")
@click.argument("path", metavar="DAILY.csv", type=FILE)
@click.option(
    "--weekdays-only",
    metavar="BUILDING",
    multiple=True,
    help="Leave out this building's weekends, such as when its HVAC is off then. Can be repeated.",
)
@click.option("--load", metavar="COLUMN", help="The column of daily load, if that is not plain.")
@click.option(
    "--step-c",
    type=Between(0.1, 10),
    help="How far the set point moved, if not 1.1 °C. The results are scaled to 1.1 °C.",
)
def command(
    path: Path, weekdays_only: tuple[str, ...], load: str | None, step_c: float | None
) -> None:
    """Estimate each building's set-point effect from a daily experiment, and print it as CSV.

    DAILY.csv has a row for each building and day: date, building, setpoint_raised (1 or 0),
    outdoor_temp_c, the day's load in any unit, and optionally weekend (1 or 0).
    """
    from flexedge.errors import suggestion
    from flexedge.files.buildings import read_experiment
    from flexedge.files.tables.writer import write_csv
    from flexedge.site.capacity.peers.experiment import STEP_C, fit_effect, reduction_pct

    buildings = read_experiment(path, load)
    for name in weekdays_only:
        if name not in buildings:
            hint = suggestion(name, list(buildings))
            raise InputError(f"--weekdays-only: {path} has no building {name!r}; {hint}")
        buildings[name] = buildings[name].weekdays()
    scale = STEP_C / (step_c or STEP_C)
    rows = []
    for name, days in buildings.items():
        try:
            beta, se = (scale * value for value in fit_effect(days))
        except InputError as error:
            raise InputError(f"{path}: building {name!r}: {error}") from None
        rows.append((name, round(beta, 4), round(se, 4), round(float(reduction_pct(beta)), 1)))
    text = io.StringIO()
    write_csv(text, ("building", "beta", "se", "reduction_pct"), rows)
    # As bytes, so that any name survives any locale.
    click.echo(text.getvalue().encode(), nl=False)
