"""CPU time for each message and step, and the size of the kept readings."""

import argparse
import json
import random
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.state import encode
from support.devices import sparkplug
from support.sites import DAY, MONDAY, config

FORMATS = {
    "bare": ({}, lambda t, w: b"%.1f" % w),
    "json": ({"field": "w", "time": "t"}, lambda t, w: json.dumps({"t": t, "w": w}).encode()),
    "influx": ({"format": "influx", "field": "w"}, lambda t, w: b"m,id=1 w=%.1f %d" % (w, t)),
    "senml": (
        {"format": "senml", "field": "w"},
        lambda t, w: json.dumps([{"n": "w", "t": t, "v": w}]).encode(),
    ),
    "sparkplug": (
        {"format": "sparkplug", "field": "w"},
        lambda t, w: sparkplug(t, {"name": "w", "double": w}),
    ),
}
TOPIC = "spBv1.0/g/NDATA/n"


def run(name, seconds):
    """One reading a second. Returns the intake, and CPU seconds in `take` and in `close`."""
    settings, write = FORMATS[name]
    meter = {"signal": "hvac_kw", "topic": TOPIC, "unit": "W"} | settings
    telemetry = Telemetry(config(site={"step_min": 15}, input=[meter]), WeatherForecast())
    rng, taking, closing = random.Random(0), 0.0, 0.0
    for start in range(MONDAY, MONDAY + seconds, 900):
        times = range(start, start + 900)
        messages = [Incoming(TOPIC, write(t, round(rng.uniform(2e4, 3e4), 1)), t) for t in times]
        began = time.process_time()
        for message in messages:
            telemetry.take(message)
        taken = time.process_time()
        telemetry.close(start + 900)
        taking, closing = taking + taken - began, closing + time.process_time() - taken
    return telemetry, taking, closing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, nargs="+", default=[1, 10, 20])
    days = parser.parse_args().days
    for name in FORMATS:
        print(f"{name:<10} {run(name, 45_000)[1] / 45_000 * 1e6:5.1f} µs a message")
    for count in days:
        telemetry, taking, closing = run("json", count * DAY)
        sizes = [len(encode(part.state())) for part in telemetry.parts().values()]
        print(
            f"{count:>3} days: {taking / count / DAY * 1e6:.1f} µs a message, "
            f"{closing / count / 96 * 1e3:.2f} ms a step, state {sum(sizes) / 1e3:.0f} kB "
            f"(largest part {max(sizes) / 1e3:.0f} kB)"
        )


if __name__ == "__main__":
    main()
