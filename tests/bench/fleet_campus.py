"""How honest and how tight the fleet's total is, on real buildings with made-up events.

Each building is scaled to a mean of 200 kW and gives up its own share, from 12 to 30 %, in each
event. One random factor moves all the shares in an event, and another each building's. The sites
and the aggregator see only the load with the events cut out of it; the truth is used to judge.
The sites' messages are kept in --keep, so that a second run takes seconds.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.files.published import read_recorded
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.capacity.bid import pay_kw
from flexedge.fleet.replay import replay_fleet
from flexedge.messages.event import Event
from flexedge.signals import Step
from flexedge.site.replay import Replay
from support.sites import new_agent

QUIET_DAYS = 28
EARLY_EVENTS = 10


def make_events(args):
    rng = np.random.default_rng(args.seed)
    days = pd.bdate_range(args.start, periods=args.days * 5 // 7)[QUIET_DAYS * 5 // 7 : -1]
    days = days[rng.random(len(days)) < 0.6]
    starts = (days + pd.to_timedelta(rng.integers(11, 16, len(days)), "h")).tz_localize(args.zone)
    change_c = 2 if args.mode == "cooling" else -2
    events = [
        Event(id=f"e{i}", start=at, end=at + pd.Timedelta(hours=2), setpoint_change_c=change_c)
        for i, at in enumerate(starts)
    ]
    return events, rng.lognormal(0, args.common, len(events))


def make_site(path, number, events, common, args):
    """A building's hourly table, with `truth_kw` and with the events cut out of `total_kw`."""
    table = pd.read_csv(path)
    table.index = pd.to_datetime(table.pop("time"), utc=True).dt.as_unit("s").astype("int64")
    first = pd.Timestamp(args.start, tz=args.zone).timestamp()
    table = table.loc[first : first + args.days * 86400 - 1].copy()
    table["truth_kw"] = table["total_kw"] = table.total_kw * 200 / table.total_kw.mean()
    rng = np.random.default_rng([args.seed, number])
    shares = np.minimum(rng.uniform(0.12, 0.3) * common * rng.lognormal(0, 0.3, len(events)), 0.8)
    for event, share in zip(events, shares, strict=True):
        table.loc[event.start_s : event.end_s - 1, "total_kw"] *= 1 - share
    return table


def record_site(name, table, events, args):
    path = args.keep / f"{name}.jsonl"
    if path.exists():
        return path
    site = {"id": name, "timezone": args.zone, "country": args.country, "mode": args.mode}
    config = SiteConfig.model_validate(
        {
            "site": site | {"step_min": 60},
            "offer": {"confidence": [0.9], "step_c": [2], "duration_min": [120]},
            "publish": {"every_min": args.every_min},
        }
    )
    rows = table.drop(columns="truth_kw").to_dict("index").items()
    steps = [Step(start, {k: v for k, v in row.items() if v == v}) for start, row in rows]
    path.write_text(
        "".join(
            f'{{"topic": "{message.topic}", "payload": {message.body()}}}\n'
            for message in Replay(new_agent(config), events).of_steps(steps)
            if message.topic.endswith(("/capacity", "/baseline", "/result"))
        )
    )
    return path


def series(payloads, values, lead_h):
    """What was last published for each hour, at least `lead_h` ahead."""
    return pd.Series(
        {
            int(pd.Timestamp(payload["start"]).timestamp()) + 3600 * place: kw
            for payload in payloads
            for place, kw in enumerate(values(payload))
            if place >= lead_h
        },
        dtype=float,
    )


def figures(said, load, delivered, lead_h):
    """The figures of one publisher's messages, against the truth for its buildings."""
    low, high = (
        series(said["baseline"], lambda b, side=side: b[side]["0.9"], lead_h).reindex(load.index)
        for side in ("lower_kw", "upper_kw")
    )
    offers = [c | c["offers"][0] for c in said["capacity"] if c["offers"]]
    least, most, bid = (
        series(offers, values, min(lead_h, 11)).reindex(delivered.index)
        for values in (
            lambda o: o["min_kw"]["0.9"],
            lambda o: o["max_kw"]["0.9"],
            lambda o: o.get("bid_kw", o["median_kw"]),
        )
    )
    return {
        "covered": load.between(low, high).mean(),
        "width_kw": (high - low).mean(),
        "kept": (delivered >= least).mean(),
        "inside": delivered.between(least, most).mean(),
        "firm_kw": least.clip(lower=0).mean(),
        "paid_kw": pay_kw(bid.to_numpy(), delivered.to_numpy(), 0.8, 1.2).mean(),
    }


def by_kind(messages):
    said = {"baseline": [], "capacity": []}
    for topic, payload in messages:
        said.get(topic.rpartition("/")[2], []).append(payload)
    return said


def measure(tables, paths, events, args):
    fleet = {"id": "campus", "timezone": args.zone, "step_min": 60}
    config = FleetConfig.model_validate({"fleet": fleet, "publish": {"every_min": args.every_min}})
    messages = replay_fleet(Aggregator(config), read_recorded(paths))
    said = by_kind((m.topic, json.loads(m.body())) for m in messages if "status" not in m.topic)
    load = pd.concat([t.truth_kw for t in tables], axis=1).sum(axis=1, skipna=False)
    load = load.iloc[24 * QUIET_DAYS :].dropna()
    cut = pd.concat([t.truth_kw - t.total_kw for t in tables], axis=1).sum(axis=1)
    delivered = pd.Series(
        {e.start_s: cut.loc[e.start_s : e.end_s - 1].mean() for e in events[EARLY_EVENTS:]}
    )
    total = figures(said, load, delivered, args.lead_h)
    lines = ([json.loads(line).values() for line in path.open()] for path in paths)
    alone = pd.DataFrame(figures(by_kind(own), load, delivered, args.lead_h) for own in lines).sum()
    return {
        "events": len(delivered),
        "baseline 90 % coverage": total["covered"],
        "width over the sites' summed": total["width_kw"] / alone.width_kw,
        "minimum kept": total["kept"],
        "inside the 90 % interval": total["inside"],
        "firm share": total["firm_kw"] / delivered.mean(),
        "firm share of summed minimums": alone.firm_kw / delivered.mean(),
        "pay over hindsight": total["paid_kw"] / delivered.mean(),
    }


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buildings", nargs="+", type=Path, help="hourly tidy CSVs with total_kw")
    parser.add_argument("--keep", type=Path, required=True, help="one folder for each set-up")
    parser.add_argument("--zone", default="America/Chicago")
    parser.add_argument("--country", default="US")
    parser.add_argument("--start", default="2016-04-01")
    parser.add_argument("--days", type=int, default=182)
    parser.add_argument("--mode", default="cooling", choices=["cooling", "heating"])
    parser.add_argument("--common", type=float, default=0.1, help="spread of the shared factor")
    parser.add_argument("--every-min", type=int, default=1440)
    parser.add_argument("--lead-h", type=int, default=0, help="judge forecasts this far ahead")
    parser.add_argument("--seed", type=int, default=1)
    return parser


def prepare(args):
    args.keep.mkdir(parents=True, exist_ok=True)
    events, common = make_events(args)
    tables = [make_site(p, i, events, common, args) for i, p in enumerate(args.buildings)]
    names = [path.stem for path in args.buildings]
    paths = [record_site(n, t, events, args) for n, t in zip(names, tables, strict=True)]
    return tables, paths, events


if __name__ == "__main__":
    options = arguments().parse_args()
    for name, value in measure(*prepare(options), options).items():
        print(f"{name:32}{value:7.3g}")
