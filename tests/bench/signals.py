"""What occupancy and a perfect weather forecast bring to the baseline.

FOLDER has a folder for each building, with history.csv, events.csv and a case.json that gives its
timezone. After four weeks, the pinball loss of forecasts from three hours of the day is scored,
as a ratio to that with neither.
"""

import json
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from flexedge.config import SiteConfig
from flexedge.files.events import read_events
from flexedge.files.model import load_model
from flexedge.files.steps import read_steps
from flexedge.site.agent import Agent
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge_export.backtest.metrics import point_scores
from flexedge_export.backtest.replays import Schedule, loads_at, replay_agent
from flexedge_export.dataset import Recording

#: The hour of issue, and for how many hours ahead it is scored.
ISSUES = {0: 24, 8: 8, 10: 8}


def without(recording, *signals):
    return replace(
        recording, columns={s: c for s, c in recording.columns.items() if s not in signals}
    )


def errors(recording, perfect_weather=False):
    config = recording.config
    hours = recording.times[recording.times >= recording.times[0] + 28 * DAY_S]
    issue_h = config.calendar().local(hours) % DAY_S / HOUR_S
    is_issue = np.isin(issue_h, [*ISSUES])
    times = hours[is_issue, None] + config.grid.starts(0, 24 * HOUR_S)
    schedule, agent = Schedule(times, times[:0], times[:0] > 0), Agent(config, load_model())
    forecasts = replay_agent(agent, recording, schedule, perfect_weather, None).daily_quantiles
    load, losses = loads_at(recording, times), []
    for hour, ahead_h in ISSUES.items():
        chosen = (issue_h[is_issue, None] == hour) & (times < times[:, :1] + ahead_h * HOUR_S)
        chosen &= ~np.isnan(load)
        losses.append(point_scores(forecasts[chosen], load[chosen]).pinball_kw)
    return np.array(losses)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--country", default="US", show_default=True)
@click.option("--step-min", default=60, show_default=True)
def main(folder, country, step_min):
    print(f"from {[*ISSUES]} o'clock\nbuilding\tmeter\twith occupancy\tand weather forecast")
    for case in sorted(folder.glob("*/case.json")):
        site = {"id": "b", "country": country, "step_min": step_min}
        site["timezone"] = json.loads(case.read_text())["timezone"]
        config = SiteConfig.model_validate({"site": site})
        events = read_events(case.with_name("events.csv"), config.zone)
        whole = Recording.of(read_steps(case.with_name("history.csv"), config), config, events)
        for recording in (whole, without(whole, "hvac_kw")):
            plain = errors(without(recording, "occupancy"))
            ratios = [(errors(recording, foreseen) / plain).round(3) for foreseen in (False, True)]
            print(case.parent.name, recording.load_signal, *ratios, sep="\t", flush=True)


if __name__ == "__main__":
    main()
