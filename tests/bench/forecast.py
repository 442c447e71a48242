"""Day-ahead accuracy, coverage and cost of the baseline on recorded buildings.

FOLDER/buildings.csv lists them: name, file, timezone, country, step_min, role, test_from, test_to.
Each with the role `test` is replayed from 90 days before its test, and the forecast of each local
midnight is scored over the next 24 hours.
"""

import csv
import time
from datetime import datetime
from pathlib import Path

import click
import numpy as np

from flexedge.config import SiteConfig
from flexedge.files.model import load_model
from flexedge.files.steps import read_steps
from flexedge.signals import WEATHER_SIGNALS
from flexedge.site.baseline.forecaster import Forecaster
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.state import encode
from flexedge.stats.quantiles import LEVELS, MEDIAN, QUANTILES, interval
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History


def measure(folder, building, model, perfect_weather):
    site = {key: building[key] for key in ("timezone", "country", "step_min")}
    config = SiteConfig.model_validate({"site": site | {"id": "b"}})
    first, last = (
        datetime.fromisoformat(building[key]).replace(tzinfo=config.zone).timestamp()
        for key in ("test_from", "test_to")
    )
    recorded = read_steps(folder / building["file"], config)
    steps = {step.start: step for step in recorded if first - 90 * DAY_S <= step.start < last}
    history, weather = History(config.grid, config.calendar()), WeatherForecast()
    for signal in WEATHER_SIGNALS if perfect_weather else ():
        values = np.array([step.values.get(signal, np.nan) for step in steps.values()])
        weather.put(signal, np.array(list(steps)) + config.grid.step_s / 2, values)

    forecaster, published = Forecaster(model, 24, weather), {}
    began, hours = (
        time.process_time(),
        range(config.grid.hourly.ceil(min(steps)), int(last), HOUR_S),
    )
    for hour in hours:
        forecast = forecaster.learn(history, hour)
        if forecast and hour >= first and history.calendar.local_s(hour) % DAY_S == 0:
            published.update(zip(forecast.times.tolist(), forecast.quantiles, strict=True))
        for start in steps.keys() & range(hour, hour + HOUR_S, config.grid.step_s):
            history.put(steps[start])
    cost_ms = 1000 * (time.process_time() - began) / len(hours)

    signal = history.load_signal()
    known = [start for start in published if start in steps and signal in steps[start].values]
    load = np.array([steps[start].values[signal] for start in known])
    quantiles = np.array([published[start] for start in known])
    errors = load[:, None] - quantiles
    bounds = [interval(quantiles, level) for level in LEVELS]
    return [
        np.sqrt((errors[:, MEDIAN] ** 2).mean()),
        np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean(),
        *(((low <= load) & (load <= high)).mean() for low, high in bounds),
        cost_ms,
        len(encode(forecaster.state())) / 1000,
    ]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", multiple=True, help="The name of a building; may be repeated.")
@click.option("--model", type=click.Path(exists=True, path_type=Path), help="Else the starter.")
@click.option("--perfect-weather", is_flag=True, help="Give the recorded weather as a forecast.")
def main(folder, only, model, perfect_weather):
    print("building", "rmse_kw", "pinball_kw", *LEVELS, "cpu_ms_per_hour", "state_kb", sep="\t")
    for building in csv.DictReader((folder / "buildings.csv").read_text().splitlines()):
        if building["role"] == "test" and (not only or building["name"] in only):
            figures = measure(folder, building, load_model(model), perfect_weather)
            print(building["name"], *(f"{f:.3f}" for f in figures), sep="\t", flush=True)


if __name__ == "__main__":
    main()
