"""Day-ahead errors of flexedge beside quantile LightGBM and, where it is installed, Chronos-2.

FOLDER/buildings.csv lists the buildings: name, file, timezone, country, step_min, role, site,
test_from and test_to. Those with the role `test`, on sites that have none with the role `train`,
are forecast at each local midnight for 24 hours, with no weather forecast.

The peers need `pip install lightgbm chronos-forecasting`. Neither is a dependency of flexedge.
"""

import csv
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
import pandas as pd

from flexedge.config import SiteConfig
from flexedge.files.model import load_model, model_from_bytes
from flexedge.files.steps import read_steps
from flexedge.site.agent import Agent
from flexedge.stats.quantiles import LEVELS, QUANTILES, interval
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import parse_iso
from flexedge_export.backtest.metrics import point_scores
from flexedge_export.backtest.replays import Schedule, replay_agent
from flexedge_export.dataset import Recording
from flexedge_export.training.job import train
from flexedge_export.training.recipes import RECIPES

REFIT_DAYS = 28
CHRONOS_CONTEXT_S = 56 * DAY_S


def recording_of(folder, building):
    """Up to the end of its test, and when the test starts."""
    site = {key: building[key] for key in ("timezone", "country", "step_min")}
    config = SiteConfig.model_validate({"site": site | {"id": building["name"]}})
    start, end = (parse_iso(building[key], config.zone) for key in ("test_from", "test_to"))
    with tempfile.TemporaryDirectory() as name:
        plain = Path(name, "steps.csv")
        pd.read_csv(folder / building["file"]).to_csv(plain, index=False)  # It may be gzipped.
        return Recording.of(read_steps(plain, config), config).until(end), start


def values_at(recording, signal, times):
    column = recording.columns.get(signal, np.full(len(recording.times), np.nan))
    return pd.Series(column, recording.times).reindex(times.ravel()).to_numpy().reshape(times.shape)


def by_flexedge(recording, schedule, model):
    daily = replace(schedule, rolling=schedule.rolling[:0], probed=schedule.probed[:0])
    agent = Agent(recording.config, model)
    return replay_agent(agent, recording, daily, False, None).daily_quantiles


def lightgbm_rows(recording, times):
    """[day, step, column]: what is known at each midnight of the steps that follow it."""
    calendar, step_s = recording.config.calendar(), recording.config.grid.step_s

    def past(signal, *days):
        return [values_at(recording, signal, times - back * DAY_S) for back in days]

    loads = past(recording.load_signal, 1, 2, 3, 7, 14, 21)
    (outdoor,) = past("outdoor_temp_c", 1)
    days = calendar.days(times)
    by_day = [
        *(pd.DataFrame(table).mean(axis=1).to_numpy() for table in (loads[0], loads[3], outdoor)),
        loads[0][:, -1],
        loads[0][:, -1] - values_at(recording, recording.load_signal, times[:, 0] - DAY_S - step_s),
        outdoor[:, -1],
    ]
    columns = [*loads, outdoor, calendar.local(times) % DAY_S, calendar.kinds(days.ravel())]
    columns += [calendar.working(days.ravel() - back) for back in (0, 1, 7)]
    columns += [values.repeat(times.shape[1]) for values in by_day]
    return np.stack([np.reshape(column, times.shape) for column in columns], axis=-1)


def by_lightgbm(recording, schedule):
    """One model for each quantile, on the building's whole past, refitted every four weeks."""
    import lightgbm

    times = Schedule.of(recording, recording.times[0]).daily
    rows, load = lightgbm_rows(recording, times), values_at(recording, recording.load_signal, times)
    first_test, parts = len(times) - len(schedule.daily), []
    settings = {"objective": "quantile", "learning_rate": 0.06, "verbose": -1, "num_threads": 1}
    for day in range(first_test, len(times), REFIT_DAYS):
        known = ~np.isnan(load) & (times < times[day, 0])
        data, coming = lightgbm.Dataset(rows[known], load[known]), rows[day : day + REFIT_DAYS]
        models = [lightgbm.train(settings | {"alpha": q}, data, 200) for q in QUANTILES]
        table = np.column_stack([m.predict(np.vstack(coming), num_threads=1) for m in models])
        parts.append(np.sort(table).reshape(*coming.shape[:2], -1))
    return np.concatenate(parts)


def by_chronos(recording, schedule):
    """Zero-shot, from eight weeks of load and the days off."""
    from chronos import Chronos2Pipeline

    calendar, grid = recording.config.calendar(), recording.config.grid

    def days_off(times):
        return {"day_off": 1.0 - calendar.working(calendar.days(times))}

    inputs = []
    for ahead in schedule.daily:
        behind = grid.starts(ahead[0] - CHRONOS_CONTEXT_S, ahead[0])
        load = values_at(recording, recording.load_signal, behind).astype(np.float32)
        covariates = {"past_covariates": days_off(behind), "future_covariates": days_off(ahead)}
        inputs.append({"target": load, **covariates})
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    tables, _ = pipeline.predict_quantiles(
        inputs, schedule.daily.shape[1], QUANTILES.tolist(), batch_size=16
    )
    return np.array([table[0].numpy() for table in tables])


def scores(forecasts, load):
    """On the steps that all have forecast."""
    known = np.isfinite(load + sum(table.sum(axis=-1) for table in forecasts.values()))
    for name, table in forecasts.items():
        errors = point_scores(table[known], load[known])
        bounds = {level: interval(table[known], level) for level in LEVELS}
        held = {
            at: ((a <= load[known]) & (load[known] <= b)).mean() for at, (a, b) in bounds.items()
        }
        off = np.mean([abs(share - level) for level, share in held.items()])
        yield name, errors.rmse_kw, errors.pinball_kw, held[0.9], off


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", multiple=True, help="The name of a test building; may be repeated.")
@click.option("--model", type=click.Path(exists=True, path_type=Path), help="Else the starter.")
@click.option("--train", "trains", is_flag=True, help="Also the default of `flexedge train`.")
@click.option("--keep", type=Path, help="A folder for the peers' forecasts, which take minutes.")
def main(folder, only, model, trains, keep):
    listed = list(csv.DictReader((folder / "buildings.csv").read_text().splitlines()))
    seen = {row["site"] for row in listed if row["role"] == "train"}
    tests = [row for row in listed if row["role"] == "test"]
    peers = {"lightgbm": by_lightgbm, "chronos": by_chronos}
    peers = {name: peer for name, peer in peers.items() if find_spec(name)}
    rows = []
    for building in (b for b in tests if (b["name"] in only if only else b["site"] not in seen)):
        recording, start = recording_of(folder, building)
        schedule = Schedule.of(recording, start)
        forecasts = {"starter": by_flexedge(recording, schedule, load_model(model))}
        if trains:
            tuned = model_from_bytes(train(recording.until(start), RECIPES["tuned"]).onnx)
            forecasts["tuned"] = by_flexedge(recording, schedule, tuned)
        for name, peer in peers.items():
            path = keep and keep / f"{building['name']}.{name}.npy"
            forecasts[name] = np.load(path) if path and path.exists() else peer(recording, schedule)
            if path:
                keep.mkdir(parents=True, exist_ok=True)
                np.save(path, forecasts[name])
        load = values_at(recording, recording.load_signal, schedule.daily)
        rows += [(building["name"], *row) for row in scores(forecasts, load)]
    columns = ["building", "model", "rmse", "pinball", "coverage at 0.9", "coverage off by"]
    table = pd.DataFrame(rows, columns=columns).set_index(["model", "building"]).sort_index()
    print(
        table.round(3).to_string(), table.iloc[:, 2:].groupby("model").mean().round(3), sep="\n\n"
    )
    for peer in ("starter", *peers):
        logs = np.log(table.iloc[:, :2].div(table.loc[peer].iloc[:, :2], level="building"))
        print(f"\nas a ratio to {peer}\n{np.exp(logs.groupby('model').mean()).round(3)}")


if __name__ == "__main__":
    main()
