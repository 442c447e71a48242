"""Small made-up sites, and ways to run them."""

import json
import math
from datetime import UTC, datetime

import numpy as np
from click.testing import CliRunner

from flexedge.cli import main
from flexedge.config import SiteConfig
from flexedge.files.model import load_model
from flexedge.messages.event import Event
from flexedge.signals import Step
from flexedge.site.agent import Agent
from flexedge.site.replay import Replay
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc

HOUR = 3600
DAY = 86400
#: Monday 1 June 2026, at midnight UTC.
MONDAY = int(datetime(2026, 6, 1, tzinfo=UTC).timestamp())


def settings(**tables):
    """Tables for a site named "b" in UTC with hourly steps, with `tables` laid over them."""
    return tables | {
        "site": {"id": "b", "timezone": "UTC", "step_min": 60} | tables.get("site", {})
    }


def config(**tables):
    return SiteConfig.model_validate(settings(**tables))


def new_agent(site_config):
    return Agent(site_config, load_model(site_config.forecast.model))


def write_toml(path, tables):
    lines = []
    for name, value in tables.items():
        for table in value if isinstance(value, list) else [value]:
            lines.append(f"[[{name}]]" if isinstance(value, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(item)}" for key, item in table.items()]
    path.write_text("\n".join(lines) + "\n")
    return path


def event(start, hours=1, change_c=2, **more):
    fields = {"id": f"e{start}", "start": utc(start), "end": utc(start + hours * HOUR)}
    return Event(**fields | more, setpoint_change_c=change_c)


def office(days, step_s=HOUR, start=MONDAY, seed=0, events=(), share_per_c=0.1):
    """Steps of a cooled office whose HVAC load moves by a known share in each event."""
    rng = np.random.default_rng(seed)
    weather = np.cumsum(rng.normal(0, 0.6, days + 2))
    steps = []
    for time in range(start, start + days * DAY, step_s):
        hour, busy = time % DAY / HOUR, (time - MONDAY) // DAY % 7 < 5
        is_open = busy and 7 <= hour < 19
        outdoor = 27 + np.interp((time - start) / DAY, range(days + 2), weather)
        outdoor += 4 * math.cos((hour - 15) * math.pi / 12)
        hvac = (4 * max(outdoor - 14, 0) if is_open else 5.0) * rng.lognormal(0, 0.03)
        change_c = sum(e.setpoint_change_c for e in events if e.start_s <= time < e.end_s)
        hvac *= 1 - share_per_c * change_c
        values = {
            "hvac_kw": hvac,
            "total_kw": hvac + (60 if is_open else 20),
            "outdoor_temp_c": outdoor,
            "occupancy": float(is_open),
            "indoor_temp_c": (24 if is_open else 26) + 0.6 * change_c,
            "setpoint_c": (24 if is_open else 28) + change_c,
        }
        steps.append(Step(time, {signal: float(value) for signal, value in values.items()}))
    return steps


def only(steps, *signals):
    return [Step(s.start, {k: v for k, v in s.values.items() if k in signals}) for s in steps]


def history_of(steps, site_config):
    history = History(site_config.grid, site_config.calendar())
    for step in steps:
        history.put(step)
    return history


def replayed(site_config, steps, events=(), show_from=0):
    """Every payload that a replay gives, as JSON values, by the last level of its topic."""
    by_kind = {}
    for message in Replay(new_agent(site_config), events, show_from).of_steps(steps):
        by_kind.setdefault(message.topic.rpartition("/")[2], []).append(json.loads(message.body()))
    return by_kind


def flexedge(*arguments):
    """Run a command in this process; the result has exit_code, stdout and stderr."""
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
