"""The page's charts."""

import itertools
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from markupsafe import Markup

from flexedge.arrays import Floats, Ints
from flexedge.messages.envelope import Envelope
from flexedge.messages.profile import Profile
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.timeline.grid import HOUR_S, MINUTE_S
from flexedge.ui import words
from flexedge.ui.latest import Range, place_of
from flexedge.ui.page.record import EventVerdict
from flexedge.ui.page.svg import Chart
from flexedge.ui.snapshot import Snapshot

#: The battery chart uses a darker shade for each of these durations that a request can be held.
HOLDS_S = (15 * MINUTE_S, HOUR_S, 2 * HOUR_S, 4 * HOUR_S)
POTENTIALS = ("lowest", "low", "middle", "high", "highest")
_INNER_LEVEL = 0.5
_MOST_TIPS = 100
_MOST_COLUMNS = 100


def offers(snapshot: Snapshot, offered: Mapping[int, Range], step_s: int) -> Markup:
    starts = np.arange(min(offered), max(offered) + 1, step_s)
    table = np.array([offered.get(start, (np.nan,) * 3) for start in starts.tolist()])
    chart = Chart.of_kw((starts[0], starts[-1] + step_s), table)
    chart.time_axis(snapshot.zone)
    _mark_events(chart, snapshot, starts[0], starts[-1] + step_s)
    xs, (least, likely, most) = _stairs(starts, step_s), np.repeat(table, 2, axis=0).T
    chart.band(xs, least, most, "range")
    chart.band(xs, 0 * least, np.maximum(least, 0), "sure")
    chart.line(xs, likely, "likely")
    stride = -(-len(starts) // _MOST_TIPS)
    for start, kw in itertools.islice(offered.items(), 0, None, stride):
        least_kw, likely_kw, most_kw = map(words.figure, kw)
        when = words.moment(start, snapshot.now, snapshot.zone)
        tip = f"{when}: {least_kw} to {most_kw} kW, likely {likely_kw}"
        chart.box((start, start + stride * step_s), None, "tip", tip)
    return chart.svg("The least, likely and most kW on offer, by start time")


def load(snapshot: Snapshot, level: float) -> Markup | None:
    trace = snapshot.trace
    known = np.flatnonzero(np.isfinite(trace.quantiles[:, MEDIAN]) | np.isfinite(trace.load_kw))
    if not len(known):
        return None
    shown = slice(known[0], known[-1] + 1)
    starts = trace.start + trace.step_s * np.arange(len(trace.load_kw))[shown]
    quantiles, load_kw = trace.quantiles[shown], trace.load_kw[shown]
    outer, span = interval(quantiles, level), (starts[0], starts[-1] + trace.step_s)
    chart = Chart.of_kw(span, np.concatenate([*outer, load_kw]))
    chart.time_axis(snapshot.zone)
    _mark_events(chart, snapshot, *span)
    middles = starts + trace.step_s / 2
    chart.band(middles, *outer, "range")
    if level > _INNER_LEVEL:
        chart.band(middles, *interval(quantiles, _INNER_LEVEL), "range")
    chart.line(middles, quantiles[:, MEDIAN], "likely")
    # A step between two gaps makes no line, so it is drawn twice, as a dot.
    chart.line(np.repeat(middles, 2), np.repeat(load_kw, 2), "measured")
    if span[0] + HOUR_S < snapshot.now < span[1]:
        chart.rule(snapshot.now, "now", "now")
    return chart.svg("The measured load and its forecast, in kW")


def record(snapshot: Snapshot, verdicts: Sequence[EventVerdict]) -> Markup | None:
    """Each event's promised range and delivered kW, oldest first and evenly spaced."""
    pairs = [
        (v, v.promised, v.event.delivered_kw)
        for v in verdicts
        if v.promised and v.event.delivered_kw is not None
    ]
    if not pairs:
        return None
    values_kw = np.array([(*promised, delivered_kw) for _, promised, delivered_kw in pairs])
    chart = Chart.of_kw((0, len(pairs)), values_kw)
    half, stride = min(0.3, len(pairs) / 60), -(-len(pairs) // 4)
    for place, (verdict, promised, delivered_kw) in enumerate(pairs):
        x = place + 0.5
        chart.box((x - half, x + half), (promised.least_kw, promised.most_kw), "promised")
        chart.dot(x, delivered_kw, "short" if verdict.fell_short else "met")
        chart.box((place, place + 1), None, "tip", f"{verdict.event.id}: {verdict.text}")
        if place % stride == 0:
            day = datetime.fromtimestamp(verdict.event.start, snapshot.zone)
            chart.x_label(x, f"{day.day} {day:%b}")
    return chart.svg("The promised range and the delivered kW of each event", "low")


def envelope(snapshot: Snapshot, envelope: Envelope, risk: str) -> Markup | None:
    """How long each request can be held. Omits the series' end, where durations are cut off."""
    held_s, step_s = np.array(envelope.duration_s[risk]), envelope.step_s
    first = place_of(envelope, snapshot.now)
    last = held_s.shape[-1] - HOLDS_S[-1] // step_s + 1
    if not held_s.size or last <= first:
        return None
    start = int(envelope.start.timestamp())
    chart = Chart((start + first * step_s, start + last * step_s), (0, len(held_s)))
    places = np.arange(first, last, -(-(last - first) // _MOST_COLUMNS))
    edges = start + step_s * np.append(places, last)
    shades = np.digitize(np.minimum.reduceat(held_s[:, :last], places, axis=1), HOLDS_S)
    chart.unit("kW")
    chart.time_axis(snapshot.zone)
    for row, request_kw in enumerate(envelope.request_kw):
        chart.y_label(row + 0.5, f"{request_kw:+,g}".replace("-", "−"))
        for shade, left, right in spells(shades[row].tolist()):
            if shade:
                kind = f"shade{shade} {'absorb' if request_kw > 0 else 'shed'}"
                chart.box((edges[left], edges[right]), (row + 0.06, row + 0.94), kind)
    return chart.svg("How long each change in load can be held, by start time", "tall")


def potential(snapshot: Snapshot, profile: Profile) -> Markup | None:
    first, start = place_of(profile, snapshot.now), int(profile.start.timestamp())
    tags = profile.clcrp[first:]
    if not any(tags):
        return None
    edges = [start + profile.step_s * (first + place) for place in range(len(tags) + 1)]
    chart = Chart((edges[0], edges[-1]), (0, len(POTENTIALS)))
    chart.time_axis(snapshot.zone)
    for rank, name in enumerate(POTENTIALS, 1):
        chart.y_label(rank - 0.5, name)
    for tag, left, right in zip(tags, edges, edges[1:], strict=False):
        if tag:
            gap_s, height = (right - left) / 12, POTENTIALS.index(tag) + 1
            tip = f"{words.moment(left, snapshot.now, snapshot.zone)}: {tag}"
            chart.box((left + gap_s, right - gap_s), (0, height), "promised", tip)
    return chart.svg("The potential to respond in each hour", "lowest")


def _mark_events(chart: Chart, snapshot: Snapshot, start: float, end: float) -> None:
    for event in snapshot.events:
        if event.start < end and event.end > start:
            chart.box((event.start, event.end), None, "event", event.id)


def _stairs(starts: Ints, step_s: int) -> Floats:
    return np.column_stack([starts, starts + step_s]).ravel().astype(float)


def spells(values: Sequence[int]) -> list[tuple[int, int, int]]:
    """Each run of one value, with its first place and the place after its last."""
    edges = [0, *(p for p in range(1, len(values)) if values[p] != values[p - 1]), len(values)]
    return [(values[left], left, right) for left, right in itertools.pairwise(edges)]
