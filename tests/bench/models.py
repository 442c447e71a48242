"""Every model on the same buildings: accuracy, intervals, size, and time per forecast.

FOLDER holds buildings.csv (name, file, timezone, country, step_min, test_from, test_to) and the
tidy CSVs that it names. Models learn from what precedes test_from, and the daemon's core then
replays the test months with each of them.
"""

import time
from csv import DictReader
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
from forecast import recording_of

from flexedge.files.model import STARTER, load_model
from flexedge.site.agent import Agent
from flexedge.site.baseline.features import example_features
from flexedge_export.backtest.replays import Schedule, replay_agent, replay_baselines
from flexedge_export.backtest.scoring import score
from flexedge_export.backtest.tables import levels_table, site_caption, site_table
from flexedge_export.networks.tcn import Tcn
from flexedge_export.training.job import train
from flexedge_export.training.recipes import RECIPES
from flexedge_export.training.scratch import fit_alone

ONE_TCN = replace(RECIPES["tcn"], name="one-tcn", fit=partial(fit_alone, Tcn))
UNCALIBRATED = "tcn, uncalibrated"


def trained(recipe, past, path):
    if not path.exists():
        began = time.process_time()
        made = train(past, recipe)
        path.write_bytes(made.onnx)
        click.echo(f"{made.summary()}\n  CPU to train: {time.process_time() - began:.0f} s")
    return path


def forecast_ms(model):
    features = example_features(model.card.signals)
    began = time.process_time()
    for _ in range(200):
        model.predict(features)
    return (time.process_time() - began) / 200 * 1000


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, required=True)
@click.option(
    "--models",
    "kept",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="A folder for the trained models; those already there are not trained again.",
)
def main(folder, names, kept):
    kept.mkdir(parents=True, exist_ok=True)
    with (folder / "buildings.csv").open() as table:
        buildings = {row["name"]: row for row in DictReader(table)}
    for name in names:
        recording, start = recording_of(folder, buildings[name])
        past, schedule = recording.until(start), Schedule.of(recording, start)
        paths = {"starter": STARTER}
        for recipe in (*RECIPES.values(), ONE_TCN):
            paths[recipe.name] = trained(recipe, past, kept / f"{name}-{recipe.name}.onnx")
        paths[UNCALIBRATED] = paths["tcn"]
        forecasts = {}
        for label, path in paths.items():
            model = load_model(path)
            click.echo(f"{label}: {path.stat().st_size / 1e6:.2f} MB, {forecast_ms(model):.2f} ms")
            agent = Agent(recording.config, model)
            agent.site.forecaster.calibrating = label != UNCALIBRATED
            forecasts[label] = replay_agent(agent, recording, schedule, False, None)
        result = score(recording, schedule, forecasts | replay_baselines(recording, schedule), [])
        click.echo(f"\n{name}: {site_caption(result, 0.9)}\n{site_table(result, 0.9).text()}")
        click.echo(f"\n{levels_table(result).text()}\n")


if __name__ == "__main__":
    main()
