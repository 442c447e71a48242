"""The experiment of Scharnhorst et al. on the simulated building, whose true envelope is known.

Three quiet weeks, three weeks of events, then ten days on which the envelope that the agent
publishes at midnight is set against the truth. The agent sees only noisy sensors, and is told the
weather. A prediction is infeasible if it is longer than the truth.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from support.sites import new_agent

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.app.demo.building import TICK_S, Design
from flexedge.site.battery import samples
from flexedge.site.replay import Replay
from support import simulated
from support.sites import DAY, MONDAY

HEATED = Design(cooling=False, setpoint_c=21.5, comfort_c=(19.0, 24.0))
DESIGNS = {
    "house": replace(HEATED, floor_m2=200, setback_c=0, busy_w=2, people_w=1, open_days=7),
    "heated-office": HEATED,
    "cooled-office": Design(),
}
LESSONS = {
    "requests": simulated.random_requests,
    "set-points": simulated.random_shifts,
    "none": lambda *_: [],
}
RISKS = (0.01, 0.25, 0.5, 1.0)
EVENTS_FROM, TEST_FROM, TEST_DAYS = MONDAY + 21 * DAY, MONDAY + 42 * DAY, 10


def run(design, lesson, seed, step_min):
    """Predicted [risks, cases] and true [cases] durations in seconds."""
    step_s = 60 * step_min
    building = simulated.building_for(design, seed)
    events = lesson(building, EVENTS_FROM, TEST_FROM - DAY, np.random.default_rng(seed))
    steps, ticks = simulated.live(building, 42 + TEST_DAYS, step_s)
    config = simulated.site_for(
        design, step_min, battery={"risk": RISKS}, publish={"every_min": 1440}
    )
    replay = Replay(new_agent(config), events, TEST_FROM)
    replay.use_as_weather_forecast(steps)
    predicted, true = [], []
    for message in replay.of_steps(steps[:-1]):
        if message.topic.endswith("/envelope"):
            envelope = message.payload
            first = (int(envelope.start.timestamp()) - MONDAY) // TICK_S
            day = ticks[first : first + DAY // TICK_S]
            true.append(
                simulated.true_durations_s(design, day, envelope.request_kw, step_s).ravel()
            )
            predicted.append(np.reshape(list(envelope.duration_s.values()), (len(RISKS), -1)))
    return np.concatenate(predicted, axis=1), np.concatenate(true)


def cell(predicted, true):
    infeasible = 100.0 * (predicted > true)
    error = np.abs(predicted - true).mean() / TICK_S
    return f"{infeasible.mean():.2f} % ({infeasible[predicted > 0].mean():.2f} %), {error:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--building", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--events", nargs="+", choices=LESSONS, default=list(LESSONS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12])
    parser.add_argument("--step-min", type=int, choices=(5, 15, 30, 60), default=15)
    parser.add_argument("--no-leak", action="store_true", help="as in the paper's eq. 5")
    options = parser.parse_args()
    if options.no_leak:
        samples.LEAKS_PER_H = (0.0,) * len(samples.LEAKS_PER_H)
    print("For each risk: infeasible share (of the durations above zero), and mean absolute error")
    print("in five-minute steps.\n")
    print("| building | events | mean truth |", " | ".join(f"risk {r:g}" for r in RISKS), "|")
    print("| --- " * (3 + len(RISKS)) + "|")
    for name in options.building:
        for lesson in options.events:
            runs = [
                run(DESIGNS[name], LESSONS[lesson], seed, options.step_min)
                for seed in options.seeds
            ]
            predicted, true = (np.concatenate(part, axis=-1) for part in zip(*runs, strict=True))
            cells = [cell(row, true) for row in predicted]
            print(f"| {name} | {lesson} | {true.mean() / TICK_S:.0f} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
