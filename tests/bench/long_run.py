"""The real daemon on a clock that jumps from step to step: time a step, bytes a day, and memory.

A made-up office sends one stamped message of six signals a minute, and has an event each week.
Each profile runs in a process of its own. Linux only, since it reads /proc.
"""

import argparse
import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from flexedge.files.model import load_model

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.config.broker import BrokerSettings
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon
from flexedge.runtime.storage.store import Store
from flexedge.site.agent import Agent
from flexedge.site.baseline.features import example_features
from support.brokers import Mosquitto, Relay, wait_for
from support.lifetime import INPUTS, notice, reading
from support.sites import DAY, HOUR, MONDAY, config, event, office

METERED = {
    "publish": {"every_min": 60, "baseline_on_uplink": False},
    "offer": {"confidence": [0.9], "step_c": [2]},
}
#: The days to run, the seconds between readings, and the settings.
PROFILES = {
    "default": (3, 60, {"site": {"step_min": 15}}),
    "hourly": (3, 60, {"site": {"step_min": 15}, "publish": {"every_min": 60}}),
    "metered": (3, 60, {"site": {"step_min": 15}} | METERED),
    "year": (365, 300, {"site": {"step_min": 60}, "publish": {"every_min": 720}}),
}
PAST_DAYS = 28


class SetClock(Clock):
    time = 0.0

    def now(self):
        return self.time


class TimedAgent(Agent):
    def __init__(self, settings, model):
        super().__init__(settings, model)
        self.times_ms = {True: [], False: []}

    def advance(self, now, publish=True):
        began = time.thread_time()
        messages = super().advance(now, publish)
        if messages and now % self.grid.step_s == 0:
            everything = any(message.topic.endswith("/capacity") for message in messages)
            self.times_ms[everything].append(1e3 * (time.thread_time() - began))
        return messages


def script(daemon, clock, link, steps, events, every_s, days):
    """Runs on the core's thread, a step for each turn, and notes the counters once a day."""
    process = psutil.Process()
    for (start, values), (end, _) in itertools.pairwise(steps):
        # Else the next offer would replace this one before it is sent.
        wait_for(lambda: all(one._session and one._session.flushed for one in daemon._links.all))
        if start % DAY == 0:
            uplink = len(link.sent) + link.received_bytes
            link.sent.clear()
            link.received_bytes = 0
            written, rss = process.io_counters().write_chars, process.memory_info().rss
            days.append((written, uplink, rss, time.thread_time()))
        for one in (one for one in events if one.start_s - 4 * HOUR == start):
            daemon._inbox.put(notice(one, start))
        for moment in range(start, end, every_s):
            daemon._inbox.put(reading(moment, {name: round(v, 2) for name, v in values.items()}))
        clock.time = end
        daemon.wake()
        yield []
    daemon.stop()
    yield from itertools.repeat([])


def run(name, folder, stack):
    count, every_s, tables = PROFILES[name]
    site, live = config(input=INPUTS, **tables), MONDAY + PAST_DAYS * DAY
    events = [event(start + 14 * HOUR) for start in range(live + DAY, live + count * DAY, 7 * DAY)]
    steps = office(PAST_DAYS + count + 1, site.grid.step_s, events=events)
    with Store(folder / "state", site.grid) as store:
        store.add_steps(step for step in steps if step.start < live)
    brokers = [Mosquitto(folder), Mosquitto(folder)]
    for broker in brokers:
        broker.start()
        stack.callback(broker.stop)
    link = stack.enter_context(contextlib.closing(Relay(brokers[1].port)))

    agent, clock, days = TimedAgent(site, load_model()), SetClock(), []
    clock.time = live
    addresses = (BrokerSettings(url=url) for url in (brokers[0].url, link.url))
    daemon = Daemon(agent, folder / "state", *addresses, clock=clock)
    coming = [step for step in steps if step.start >= live]
    daemon.periodic_tasks.append(
        script(daemon, clock, link, coming, events, every_s, days).__next__
    )
    daemon.run()

    # The first day also holds the start, and learning from the past.
    written, uplink, rss, cpu_s = np.array(days[1:]).T
    print(f"{name}: {count} days of {site.grid.step_s // 60}-minute steps")
    for everything, label in ((False, "a step"), (True, "a step that publishes everything")):
        if times := agent.times_ms[everything][1:]:
            print(f"  {label}: {np.median(times):.1f} ms in the core, median")
    per_step_ms = 1e3 * np.diff(cpu_s).mean() * site.grid.step_s / DAY
    print(f"  with its readings, checkpoint and encoding: {per_step_ms:.1f} ms, mean")
    print(f"  floor, the model alone: {model_ms(agent.site.forecaster.model):.1f} ms")
    print(f"  written to disk: {np.diff(written).mean() / 1e6:.1f} MB a day")
    print(f"  on the uplink, both ways: {uplink[1:].mean() / 1e6:.2f} MB a day")
    print(f"  database: {(folder / 'state/flexedge.db').stat().st_size / 1e6:.1f} MB")
    if count > 100:
        sizes = ", ".join(f"{rss[day - 1] / 1e6:.1f}" for day in (30, 90, 180, 270, count))
        print(f"  memory with this script, on days 30, 90, 180, 270 and {count}: {sizes} MB")


def model_ms(model):
    features, began = example_features(model.card.signals), time.thread_time()
    for _ in range(100):
        model.predict(features)
    return 10 * (time.thread_time() - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile", nargs="?", choices=PROFILES, help="default: each in turn")
    if name := parser.parse_args().profile:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            run(name, Path(folder), stack)
    else:
        for name in PROFILES:
            subprocess.run([sys.executable, __file__, name], check=True)


if __name__ == "__main__":
    main()
