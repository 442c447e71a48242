"""What a cycle costs the aggregator, beside `json.loads` of the same messages.

Each site sends what a default one does in a step: `baseline` with ranks, six offers at five levels
over 96 steps, `profile` and `status`. A cycle takes them all in, learns, writes the total as JSON
and encodes the state for the store. Each size runs in its own process; times are CPU time.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.planner import DispatchPlanner
from flexedge.messages.topics import Incoming, topic_of
from flexedge.state import encode
from flexedge.stats.quantiles import LEVELS
from flexedge.timeline.stamps import iso, utc
from support import fleets
from support.sites import HOUR, MONDAY

STEP_S = 900
SHAPES = 20


def templates(now, rng):
    """The messages of a few differing sites, with `@` for the id."""
    for _ in range(SHAPES):
        load = np.round(rng.uniform(50, 400) * rng.uniform(0.7, 1.3, 96), 3)
        offers = [
            fleets.offer(kw, 0.3 * kw, 93, LEVELS, direction=direction, step_c=step_c)
            for direction in ("shed", "absorb")
            for step_c in (1, 2, 3)
            for kw in [np.round(0.08 * step_c * load[:93], 3)]
        ]
        lower, upper = fleets.bounds(load, 0.05 * load, LEVELS)
        ranks = {"start": iso(now - STEP_S), "values": [round(rng.random(), 5)]}
        more = {"lower_kw": lower, "upper_kw": upper, "ranks": ranks}
        payloads = {
            "baseline": fleets.baseline("@", now, load, 0, 96, STEP_S, **more),
            "capacity": fleets.capacity("@", now, offers, STEP_S),
            "profile": fleets.profile("@", now, load_score=np.round(rng.random(24), 3).tolist()),
            "status": fleets.status("@", now),
        }
        yield {k: json.dumps(p, separators=(",", ":")).encode() for k, p in payloads.items()}


def messages(sites, now, rng):
    shapes = list(templates(now, rng))
    for number in range(sites):
        site = f"site-{number:06}"
        for kind, body in shapes[number % SHAPES].items():
            yield Incoming(topic_of(site, kind), body.replace(b"@", site.encode(), 1), now)


def cycle(aggregator, sites, now, rng):
    parsing = working = size = 0
    for message in messages(sites, now, rng):
        began = time.process_time()
        json.loads(message.payload)
        parsed = time.process_time()
        aggregator.receive(message)
        aggregator.advance(now)
        working += time.process_time() - parsed
        parsing += parsed - began
        size += len(message.payload)
    began = time.process_time()
    bodies = {m.topic: m.body() for m in aggregator.advance(now + 5)}
    state = sum(len(encode(part.state())) for part in aggregator.parts().values())
    working += time.process_time() - began
    assert len(json.loads(bodies[topic_of("fleet", "capacity")])["members"]) == sites
    return parsing, working, size, state


def run(sites):
    config, rng = fleets.fleet_config(fleet={"step_min": 15}), np.random.default_rng(0)
    aggregator = Aggregator(config)
    for message in messages(sites, MONDAY, rng):
        aggregator.receive(message)
    aggregator.advance(MONDAY, all_in=True)
    parsing, working, size, state = cycle(aggregator, sites, MONDAY + STEP_S, rng)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    planner = DispatchPlanner(config)
    planner.registry = aggregator.registry
    began = time.process_time()
    plan = planner.plan(
        DispatchRequest(kw=15 * sites, start=utc(MONDAY + 5 * HOUR), duration_s=HOUR), MONDAY
    )
    planning = time.process_time() - began
    assert plan.met
    print(
        f"{sites:7} {size / 1e6:9.0f} {parsing:12.2f} {working:8.2f} {working / parsing:6.2f} "
        f"{1e3 * working / sites:8.3f} {peak_mb:8.0f} {state / 1e6:9.2f} {planning:7.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", type=int, default=[1000, 10000])
    sizes = parser.parse_args().sites
    if len(sizes) == 1:
        run(sizes[0])
    else:
        print("  sites  input MB json.loads s  cycle s  ratio  ms/site  peak MB  state MB  plan s")
        for count in sizes:
            subprocess.run([sys.executable, __file__, str(count)], check=True)
