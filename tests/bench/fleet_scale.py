"""What a cycle and an event cost the aggregator; the cycle beside `json.loads` of its messages.

Each site sends what a default one does in a step: `baseline` with ranks, twelve offers at five
levels over 96 steps, `profile` and `status`. A cycle takes them all in, learns, writes the total as
JSON and encodes the state for the store. The event calls every site, through a ledger on disk: it
is planned, sent and confirmed, and later its results are filed and settled. Each size runs in its
own process; times are CPU time.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))


from flexedge.config.offer import OfferSettings
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.ledger.settlement import settle
from flexedge.messages.topics import Incoming, topic_of
from flexedge.runtime.storage.checkpointer import Checkpointer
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
            fleets.offer(kw, 0.3 * kw, len(kw), LEVELS, **product._asdict())
            for product in OfferSettings().products(24)
            for kw in [
                np.round(0.08 * product.step_c * load[: 97 - product.duration_s // STEP_S], 3)
            ]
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


def exchange(aggregator, checkpointer, now, kind, payloads):
    """The members' messages come in at 2,000 a second, and the daemon ticks twice a second."""
    sent = []
    for first in range(0, len(payloads) + 4000, 1000):
        now += 0.5
        for payload in payloads[first : first + 1000]:
            aggregator.receive(fleets.incoming(kind, payload, now))
        with checkpointer.ledger_transaction():
            sent += [(m.topic, m.body()) for m in aggregator.advance(now)]
    return sent


def event(aggregator, sites, now, folder):
    """The CPU time to book an event for every site, and to settle it."""
    checkpointer, coordinator = Checkpointer(aggregator, folder, 70), aggregator.coordinator
    start, began = MONDAY + 5 * HOUR, time.process_time()
    # It asks for more than there is, and then takes what can be had, so that every site is called.
    request = DispatchRequest(kw=1e9, start=utc(start), duration_s=2 * HOUR)
    with checkpointer.ledger_transaction():
        plan = coordinator.planner.plan("e", request, now)
        plan = plan.model_copy(
            update={"request": request.model_copy(update={"kw": plan.min_kw - 1})}
        )
        entry = coordinator.submit(plan, "dispatch", now)
        sent = aggregator.advance(now, all_in=True)
    calls = {m.topic.split("/")[2]: json.loads(m.body()) for m in sent if not m.retain}
    held = [fleets.holding(site, [call], now) for site, call in calls.items()]
    exchange(aggregator, checkpointer, now, "status", held)
    assert (entry.summary.states, entry.is_short) == ({"booked": sites}, False), entry.summary
    booked, span = time.process_time(), {"end": iso(request.end_s)}
    results = [fleets.result(site, start, 20, noise=2, **span) for site in calls]
    exchange(aggregator, checkpointer, request.end_s + 2 * HOUR, "result", results)
    assert settle(entry, aggregator.config.fleet)[-1].delivered_kw == 20 * sites
    checkpointer.close()
    return booked - began, time.process_time() - booked


def run(sites):
    config, rng = fleets.fleet_config(fleet={"step_min": 15}), np.random.default_rng(0)
    aggregator = Aggregator(config)
    for message in messages(sites, MONDAY, rng):
        aggregator.receive(message)
    aggregator.advance(MONDAY, all_in=True)
    parsing, working, size, state = cycle(aggregator, sites, MONDAY + STEP_S, rng)
    with tempfile.TemporaryDirectory() as folder:
        booking, settling = event(aggregator, sites, MONDAY + STEP_S + 60, Path(folder))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{sites:7} {size / 1e6:9.0f} {parsing:12.2f} {working:8.2f} {working / parsing:6.2f} "
        f"{state / 1e6:9.2f} {booking:7.2f} {settling:9.2f} {peak_mb:8.0f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", type=int, default=[1000, 10000])
    sizes = parser.parse_args().sites
    if len(sizes) == 1:
        run(sizes[0])
    else:
        print("  sites  input MB json.loads s  cycle s  ratio  state MB  book s  settle s  peak MB")
        for count in sizes:
            subprocess.run([sys.executable, __file__, str(count)], check=True)
