"""A fleet's CLCRP tags through the coming day (Li et al., figures 10 to 12)."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from flexedge.arrays import Floats, filled, known_mean
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.grid import HOUR_S
from flexedge.ui import words
from flexedge.ui.page.charts import POTENTIALS, spells
from flexedge.ui.page.svg import Chart
from flexedge.ui.snapshot import MemberRow, Snapshot

_HOURS = 24
#: 0 stands for an hour with no tag.
_RANKS = {None: 0} | {name: rank for rank, name in enumerate(POTENTIALS, 1)}
#: An hour's load is the mean of its quarters.
_QUARTERS_S = np.arange(HOUR_S // 8, _HOURS * HOUR_S, HOUR_S // 4)


class Potentials(NamedTuple):
    """Each table is [hours, POTENTIALS], from the hour that starts at `start`."""

    start: int
    counts: Floats
    #: The forecast load of the members that send a baseline.
    load_kw: Floats
    tagged: int
    with_load: int


def first_hour(snapshot: Snapshot) -> int:
    local = datetime.fromtimestamp(int(snapshot.now), snapshot.zone)
    return int(snapshot.now) - 60 * local.minute - local.second


def ranks_of(member: MemberRow, start: int, now: float) -> list[int]:
    """Of its tag in the middle of each hour."""
    if member.profile is None or member.profile.expires <= now:
        return [0] * _HOURS
    middles = range(start + HOUR_S // 2, start + _HOURS * HOUR_S, HOUR_S)
    return [_RANKS[member.profile.tag_at(middle)] for middle in middles]


def potentials(snapshot: Snapshot) -> Potentials | None:
    """None if no member has a tag."""
    start, now = first_hour(snapshot), snapshot.now
    tagged = [(m, ranks) for m in snapshot.members if any(ranks := ranks_of(m, start, now))]
    if not tagged:
        return None
    has_tag = np.array([ranks for _, ranks in tagged])[..., None] == 1 + np.arange(len(POTENTIALS))
    load_kw = known_mean(np.array([_quarters_kw(m, start, now) for m, _ in tagged]), axis=2)
    by_tag_kw = np.einsum("mh,mht->ht", filled(load_kw).clip(min=0), has_tag)
    with_load = int((~np.isnan(load_kw)).any(axis=1).sum())
    return Potentials(start, has_tag.sum(axis=0), by_tag_kw, len(tagged), with_load)


def _quarters_kw(member: MemberRow, start: int, now: float) -> Floats:
    baseline = member.baseline
    if not baseline or baseline.head.expires <= now:
        return np.full((_HOURS, 4), np.nan)
    places = (start + _QUARTERS_S - baseline.head.start) // baseline.head.step_s
    load_kw = baseline.table[:, MEDIAN].take(places, mode="clip")
    return np.where((places >= 0) & (places < len(baseline.table)), load_kw, np.nan).reshape(-1, 4)


def stacked(snapshot: Snapshot, start: int, table: Floats, unit: str, description: str) -> Markup:
    """The best tag lies at the bottom, where its size can be read off."""
    chart = Chart.of_kw((start, start + _HOURS * HOUR_S), table.sum(axis=1), unit)
    chart.time_axis(snapshot.zone)
    for hour, row in enumerate(table.tolist()):
        left, below = start + hour * HOUR_S, 0.0
        when = words.moment(left, snapshot.now, snapshot.zone)
        for name, size in reversed(list(zip(POTENTIALS, row, strict=True))):
            if size:
                tip = f"{when}: {name}, {size:,.0f} {unit}"
                xs = left + HOUR_S / 12, left + 11 * HOUR_S / 12
                chart.box(xs, (below, below + size), f"tag{_RANKS[name]}", tip)
                below += size
    return chart.svg(description)


def strip(ranks: Sequence[int]) -> Markup | None:
    """One member's tags as a row of a heat map."""
    if not any(ranks):
        return None
    chart = Chart((0, _HOURS), (0, 1))
    for rank, left, right in spells(ranks):
        if rank:
            chart.box((left, right), None, f"tag{rank}")
    hours = f"for {ranks.count(max(ranks))} of the next 24 hours"
    return chart.svg(f"At best {POTENTIALS[max(ranks) - 1]}, {hours}", "strip")
