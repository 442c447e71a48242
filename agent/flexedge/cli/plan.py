import io
from pathlib import Path

import click

from flexedge.cli._options import FILE, Between
from flexedge.errors import InputError

# The middle of what Triolo et al. found for their plant: 47 to 70 kWh of electricity for a GJ.
_USUAL_COP = 4.7


@click.command("plan", context_settings={"show_default": True})
@click.argument("buildings_path", metavar="BUILDINGS.csv", type=FILE)
@click.argument("loads_path", metavar="LOADS.csv", type=FILE)
@click.option("--out", type=FILE, required=True, help="The HTML report to write.")
@click.option("--csv", "csv_path", type=FILE, help="Also write each building's effect as CSV.")
@click.option("--effects", "effects_path", type=FILE, help="What `flexedge effect` printed.")
@click.option("--peers", "peers_path", type=FILE, help="A table of tested buildings elsewhere.")
@click.option("--prices", "prices_path", type=FILE, help="A table of date, price and grid_peak_mw.")
@click.option("--load", metavar="COLUMN", help="The column of daily load, if that is not plain.")
@click.option("--event-days", type=click.IntRange(0, 366), default=10, help="Event days a year.")
@click.option("--confidence", type=Between(0.5, 0.99), default=0.95, help="Of every interval.")
@click.option("--alpha", type=Between(0), help="Fix α, from 0 to inf, instead of tuning it.")
@click.option(
    "--cop",
    type=Between(0.1, 20),
    show_default=f"{_USUAL_COP} for a cooling or heating column, else 1",
    help="The kWh of load that a kWh of electricity serves.",
)
@click.option("--battery-cost", type=Between(0, 1e9), default=135, help="For a kWh, any currency.")
@click.option("--battery-efficiency", type=Between(0.1, 1), default=0.96, help="In discharging.")
def command(
    buildings_path: Path,
    loads_path: Path,
    out: Path,
    csv_path: Path | None,
    effects_path: Path | None,
    peers_path: Path | None,
    prices_path: Path | None,
    load: str | None,
    event_days: int,
    confidence: float,
    alpha: float | None,
    cop: float | None,
    battery_cost: float,
    battery_efficiency: float,
) -> None:
    """Estimate how far set-point events would cut a campus's peak, and write a report.

    BUILDINGS.csv has a row for each building: building, any of the features of [building], and
    beta and se where it was tested. LOADS.csv has a row for each building and day: date, building,
    and the day's energy in a column named with its unit, such as cooling_mj or hvac_kwh.
    """
    from flexedge.files.buildings import read_tested
    from flexedge.files.tables.writer import write_csv
    from flexedge_export.planning.effects import estimate_effects
    from flexedge_export.planning.files import read_campus, read_loads
    from flexedge_export.planning.peaks import EquivalentBattery
    from flexedge_export.planning.plan import make_plan
    from flexedge_export.planning.prices import read_prices
    from flexedge_export.planning.report import CSV_HEADER, csv_rows, render
    from flexedge_export.planning.wording import findings

    inputs = buildings_path, loads_path, effects_path, peers_path, prices_path
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, (out, csv_path)):
        if path.resolve() in taken:
            raise InputError(f"{path}: writing it would replace another of these files. Rename it.")
        taken.append(path.resolve())

    campus = read_campus(buildings_path, effects_path)
    loads = read_loads(loads_path, campus, load)
    effects = estimate_effects(campus, read_tested(peers_path) if peers_path else [], alpha)
    battery = EquivalentBattery(
        cop or (_USUAL_COP if loads.thermal else 1), battery_efficiency, battery_cost
    )
    plan = make_plan(effects, loads, event_days, confidence, battery)
    prices = read_prices(prices_path, plan.design_year.dates) if prices_path else None
    _write(out, render(plan, prices))
    if csv_path:
        text = io.StringIO()
        write_csv(text, CSV_HEADER, csv_rows(plan))
        _write(csv_path, text.getvalue())
    click.echo("\n".join(findings(plan)))


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose a place that can be written.") from None
