"""Situations to make a profile of, with a forecast that is exactly right."""

from types import SimpleNamespace

import numpy as np

from flexedge.messages.common import SeriesHead
from flexedge.signals import Step
from flexedge.site.baseline.forecast import Forecast
from flexedge.stats.quantiles import QUANTILES
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc


def history_of(site_config, signals, start, end):
    """`signals` maps each name to a number, or to a function of an array of times."""
    history = History(site_config.grid, site_config.calendar())
    times = site_config.grid.starts(start, end)
    columns = {name: values_of(signal, times).tolist() for name, signal in signals.items()}
    for place, time in enumerate(times.tolist()):
        history.put(Step(time, {name: column[place] for name, column in columns.items()}))
    return history


def values_of(signal, times):
    return np.asarray(signal(times) if callable(signal) else np.full(len(times), signal), float)


def context(site_config, signals, start, now, hvac_share=1.0, events=()):
    """Just the parts of a `Situation` that a profile reads."""
    name = "hvac_kw" if "hvac_kw" in signals else "total_kw"
    step_s = site_config.grid.step_s
    times = site_config.grid.starts(now, now + 3600 * site_config.forecast.horizon_h)
    quantiles = np.outer(values_of(signals[name], times), np.ones(len(QUANTILES)))
    stamps = dict.fromkeys(("issued", "start", "expires"), utc(now))
    return SimpleNamespace(
        config=site_config,
        now=now,
        history=history_of(site_config, signals, start, now),
        forecast=Forecast(signal=name, start=now, step_s=step_s, quantiles=quantiles),
        thermal=SimpleNamespace(hvac_share=hvac_share, cooling=True),
        events=SimpleNamespace(events=lambda: list(events), outcomes=list),
        head=lambda *flags: SeriesHead(site="b", step_s=step_s, flags=list(flags), **stamps),
    )
