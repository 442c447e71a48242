"""The daemon's memory and CPU, each beside its floor, against a real broker on loopback.

The floors are a process that only imports the libraries, and a paho client that only parses.
Give --python an install with no extras, as a gateway has: sqlite-utils imports pandas if it can.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.runtime.storage.store import Store
from flexedge.timeline.grid import Grid
from support.brokers import Mosquitto, Watcher, wait_for
from support.gateway import METER, newest
from support.sites import DAY, HOUR, office, settings, write_toml

ONLY_IMPORTS = """
import os, signal
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import numpy, onnxruntime, pydantic, river.stats, sqlite_utils
from paho.mqtt import client
signal.pause()
"""
ONLY_PARSES = """
import json, sys
from paho.mqtt.client import CallbackAPIVersion, Client
listener = Client(CallbackAPIVersion.VERSION2)
listener.on_message = lambda _, __, message: json.loads(message.payload)
listener.connect("127.0.0.1", int(sys.argv[1]))
listener.subscribe("meter", 1)
listener.loop_forever()
"""


def cpu_s(process):
    return sum(process.cpu_times()[:2])


def memory_mb(process):
    return process.memory_info().rss / 1e6


def until_quiet(*processes):
    used = -1
    while (now := sum(map(cpu_s, processes))) - used > 0.03:
        used = now
        time.sleep(2)


def show(what, figure, floor, limit, holds):
    print(f"{what:<18}{figure:>10}{floor:>10}  {limit:<22}{'ok' if holds else 'OVER'}")
    return holds


def measure(stack, folder, options):
    def start(*arguments):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [options.python, *map(str, arguments)]
        process = psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL)
        stack.callback(process.kill)
        return process

    broker = Mosquitto(folder, "allow_anonymous true\nmax_queued_messages 0\n")
    broker.start()
    stack.callback(broker.stop)
    watcher = stack.enter_context(contextlib.closing(Watcher(broker.port)))
    with Store(folder / "state", Grid(900)) as store:
        store.add_steps(office(70, 900, int(time.time()) // HOUR * HOUR - 70 * DAY))
    tables = settings(site={"step_min": 15}, broker={"url": broker.url}, input=[METER])
    daemon = start("-m", "flexedge", "run", "--config", write_toml(folder / "site.toml", tables))
    imports, parser = start("-c", ONLY_IMPORTS), start("-c", ONLY_PARSES, broker.port)
    wait_for(lambda: newest(watcher, "capacity"), 120)
    start_s = cpu_s(daemon)
    until_quiet(daemon, imports, parser)

    before = [cpu_s(daemon), cpu_s(parser)]
    time.sleep(options.idle_s)
    idle = [(cpu_s(p) - s) / options.idle_s for p, s in zip((daemon, parser), before, strict=True)]

    before, first = [cpu_s(daemon), cpu_s(parser)], time.time() - 60
    for number in range(options.messages):
        body = json.dumps({"t": first + number * 50 / options.messages, "kw": 40 + number % 7})
        sent = watcher.client.publish("meter", body, 1)
        if number % 2000 == 0:
            sent.wait_for_publish()
    sent.wait_for_publish()
    until_quiet(daemon, parser)
    ours_us, bare_us = (
        (cpu_s(process) - spent) / options.messages * 1e6
        for process, spent in zip((daemon, parser), before, strict=True)
    )
    ours_mb, bare_mb = memory_mb(daemon), memory_mb(imports)
    daemon.terminate()
    wait_for(lambda: not newest(watcher, "status")["online"])
    assert newest(watcher, "status")["readings"] == options.messages

    print(f"{'':<18}{'flexedge':>10}{'floor':>10}")
    memory, cpu = ours_mb / bare_mb, ours_us / bare_us
    holds = [
        show(
            "memory",
            f"{ours_mb:.0f} MB",
            f"{bare_mb:.0f} MB",
            f"{memory:.2f} x, of 1.55",
            memory <= 1.55,
        ),
        show(
            "CPU a message",
            f"{ours_us:.0f} µs",
            f"{bare_us:.0f} µs",
            f"{cpu:.2f} x, of 2",
            cpu <= 2,
        ),
        show("CPU when idle", f"{idle[0]:.2%}", f"{idle[1]:.2%}", "of 0.5%", idle[0] < 0.005),
    ]
    print(f"CPU from start to first offer, with ten weeks of history to learn: {start_s:.1f} s")
    return all(holds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="of the install to measure")
    parser.add_argument("--messages", type=int, default=50_000)
    parser.add_argument("--idle-s", type=float, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        holds = measure(stack, Path(folder), options)
    sys.exit(not holds)


if __name__ == "__main__":
    main()
