"""Keeps the forecasts of past steps, to chart the measured load against them."""

from dataclasses import replace

import numpy as np

from flexedge.arrays import Floats, filled
from flexedge.fleet.members.reports import quantile_table
from flexedge.messages.baseline import Baseline, Ranks
from flexedge.stats.quantiles import QUANTILES
from flexedge.stats.ranks import load_at_ranks
from flexedge.timeline.grid import DAY_S
from flexedge.ui.snapshot import LoadTrace

PAST_S = DAY_S


def with_forecast(trace: LoadTrace, start: int, step_s: int, quantiles: Floats) -> LoadTrace:
    """A forecast replaces all that was forecast from its start on."""
    first, past = start - PAST_S, PAST_S // step_s
    kept = np.full((past, len(QUANTILES)), np.nan)
    load_kw = np.full(past + len(quantiles), np.nan)
    skip = (first - trace.start) // step_s
    if len(trace.quantiles) and skip >= 0:
        count = len(trace.quantiles[skip : skip + past])
        kept[:count] = trace.quantiles[skip : skip + past]
        load_kw[:count] = trace.load_kw[skip : skip + past]
    return LoadTrace(
        first, step_s, np.concatenate([kept, quantiles]), load_kw, trace.published_from
    )


def with_baseline(trace: LoadTrace, baseline: Baseline) -> LoadTrace:
    table = np.empty((0, len(QUANTILES)), np.float32)
    if baseline.median_kw:
        table = quantile_table(baseline.median_kw, baseline.lower_kw, baseline.upper_kw)[0]
    return with_forecast(trace, int(baseline.start.timestamp()), baseline.step_s, table)


def with_ranks(trace: LoadTrace, ranks: Ranks) -> LoadTrace:
    """A fleet gets no readings, but its ranks tell where in its forecast the load fell."""
    first = (int(ranks.start.timestamp()) - trace.start) // trace.step_s
    places = first + np.arange(len(ranks.values))
    held = (places >= 0) & (places < len(trace.load_kw))
    places, values = places[held], np.array(ranks.values, dtype=float)[held]
    load_kw = trace.load_kw.copy()
    load_kw[places] = filled(load_at_ranks(trace.quantiles[places], values), load_kw[places])
    return replace(trace, load_kw=load_kw)
