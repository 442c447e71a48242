"""The CPU time of one profile, with five weeks of every signal that it reads and 50 events."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.site.profile.profiler import ShownByEvents, make_profile
from support.profiles import context
from support.sites import DAY, MONDAY, config, event


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=300)
    calls = parser.parse_args().calls
    rng = np.random.default_rng(0)
    levels = {"hvac_kw": 30, "total_kw": 100, "ev_kw": 5, "outdoor_temp_c": 25, "price": 50}
    signals = {
        name: lambda times, level=level: level * rng.lognormal(0, 0.2, len(times))
        for name, level in levels.items()
    }
    events = [event(MONDAY - 7 * DAY * week, load_ratio=0.1) for week in range(50)]
    for step_min in (60, 15, 1):
        site = config(site={"step_min": step_min, "timezone": "America/Chicago", "country": "US"})
        moment = context(site, signals, MONDAY, MONDAY + 35 * DAY, events=events)
        make_profile(moment, None, ShownByEvents())
        began = time.process_time()
        for _ in range(calls):
            make_profile(moment, None, ShownByEvents())
        print(f"{step_min:2}-minute steps: {1000 * (time.process_time() - began) / calls:.2f} ms")


if __name__ == "__main__":
    main()
