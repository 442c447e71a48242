"""The CPU time of the battery: its daily fit, and readiness with the envelope, by step size."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.app.demo.building import Design
from flexedge.site.baseline.forecast import Forecast
from flexedge.site.battery.model import Battery
from flexedge.site.context import ForecastContext
from flexedge.site.events.log import EventLog
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.site.thermal.model import fit_thermal
from flexedge.site.thermal.outlook import expect
from flexedge.state import encode
from flexedge.stats.quantiles import NORMAL_SCORES
from flexedge.timeline.history import History
from support import simulated
from support.sites import DAY, MONDAY, office

NOW = MONDAY + 35 * DAY


def median_ms(work, repeats):
    spent = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        spent.append(time.process_time() - began)
    return 1000 * np.median(spent)


def measure(step_min, repeats):
    config, step_s = simulated.site_for(Design(), step_min), 60 * step_min
    history = History(config.grid, config.calendar())
    for step in office(35, step_s):
        history.put(step)
    thermal, battery = fit_thermal(history, NOW, config.site), Battery(config)
    fit_ms = median_ms(lambda: battery.learn(history, NOW, thermal), 5)
    last_week_kw = history.series("hvac_kw", NOW - 7 * DAY, NOW - 6 * DAY)
    forecast = Forecast("hvac_kw", NOW, step_s, last_week_kw[:, None] * (1 + NORMAL_SCORES / 20))
    outlook = expect(history, forecast.times, WeatherForecast(), config.site, cooling=True)
    first = ForecastContext(config, NOW, history, forecast, outlook, thermal, EventLog(7200), ())

    def publish():
        context = replace(first)
        battery.readiness(context)
        return battery.predict(context, {})

    sizes_kb = len(publish().model_dump_json()) / 1000, len(encode(battery.state())) / 1000
    return fit_ms, median_ms(publish, repeats), *sizes_kb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-min", nargs="+", type=int, default=[15, 5, 1])
    parser.add_argument("--repeats", type=int, default=50)
    options = parser.parse_args()
    print("| step, min | daily fit, ms | readiness and envelope, ms | payload, kB | stored, kB |")
    print("| --- " * 5 + "|")
    for step_min in options.step_min:
        figures = (f"{figure:.1f}" for figure in measure(step_min, options.repeats))
        print(f"| {step_min} |", " | ".join(figures), "|")


if __name__ == "__main__":
    main()
