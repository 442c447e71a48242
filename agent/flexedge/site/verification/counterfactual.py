"""What the load would have been without an event, given what actually happened around it.

The hours around the event are cut into blocks, and so are the same hours of earlier like days.
A Gaussian process over those blocks learns from this site how much the time of day, the weekday,
the weather, the occupancy and the load just before explain. Holding out the event's blocks on days
without an event (placebo days) then measures its error. Last, the load after the event corrects it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, known_mean, ratio
from flexedge.site.verification.rebound import ExpectedRebound
from flexedge.stats.gaussian_process import GaussianProcess
from flexedge.timeline.grid import DAY_S, HOUR_S, MINUTE_S
from flexedge.timeline.history import History

_BEFORE_S = (4 * HOUR_S, 2 * HOUR_S, HOUR_S, 30 * MINUTE_S, 15 * MINUTE_S)
_LIKE_DAYS = 40
_MOST_BLOCKS = 4
_FEWEST_DAYS, _ENOUGH = 4, 16
_OPTIMISM_DAYS = 3
# With too few days to learn from, the error is taken as this share of the load.
_UNTRAINED_ERROR = 0.25
#: Working days and days off are alike if their loads differ by less than this share, or by twice
#: that where there is little else to go by.
_ALIKE = 0.15


@dataclass(frozen=True)
class Counterfactual:
    #: For each step from the event's first to its rebound's last.
    load_kw: Floats
    #: The standard error of its mean over the event.
    error_kw: float
    #: How many like days that error was estimated from.
    days: int


class Span(NamedTuple):
    """The times that an event moved the load, each on a step boundary."""

    #: The start of a pre-cooling or pre-heating before it, or else its own.
    first: int
    start: int
    end: int
    #: The end of its rebound.
    settled: int


class _Blocks:
    """The same blocks of time on the event's day, which comes first, and on like days."""

    def __init__(self, history: History, signal: str, span: Span) -> None:
        step_s, (first, start, end, settled) = history.grid.step_s, span
        edges = [first, *(first - before for before in _BEFORE_S)]
        for since, until in ((start, end), (end, settled)):
            count = min(_MOST_BLOCKS, -(-(until - since) // HOUR_S))
            edges += np.linspace(since, until, count + 1).tolist()
        bounds = np.unique([history.grid.floor(edge) for edge in edges])
        self.history = history
        self.starts = _like_starts(
            history, signal, start, np.arange(bounds[0], end, step_s) - start
        )
        self.times = self.starts[:, None] + np.arange(bounds[0], bounds[-1], step_s) - start
        self.firsts = (bounds[:-1] - bounds[0]) // step_s
        self.sizes = np.diff(bounds) // step_s
        self.hours = ((bounds[:-1] + bounds[1:]) / 2 - start) / HOUR_S
        self.during = (bounds[:-1] >= start) & (bounds[:-1] < end)
        self.moved = (bounds[:-1] >= start) & (bounds[:-1] < settled)
        #: Each block's part in the event's mean.
        self.shares = self.sizes * self.during / (self.sizes @ self.during)

    def means(self, values: Floats) -> Floats:
        """[days, blocks]; unknown where more than a third of a block is."""
        known = np.add.reduceat(~np.isnan(values), self.firsts, axis=1)
        sums = np.add.reduceat(filled(values), self.firsts, axis=1)
        return ratio(sums, known * (3 * known >= 2 * self.sizes))

    def signal(self, name: str) -> Floats:
        return self.means(self.history.at(name, self.times))

    def lagged(self, name: str, memory_h: float) -> Floats:
        """A signal's exponentially weighted recent mean, which models the lag of thermal mass."""
        grid = self.history.grid
        lags_s = np.unique(np.linspace(0, 3 * memory_h * HOUR_S, 16) // grid.step_s) * grid.step_s
        middles = self.times[:, self.firsts + self.sizes // 2]
        values = self.history.at(name, middles[..., None] - lags_s.astype(int))
        weights = np.exp(-lags_s / (memory_h * HOUR_S))
        return ratio(filled(values) @ weights, ~np.isnan(values) @ weights)


def _like_starts(history: History, signal: str, start: int, offsets: Ints) -> Ints:
    """The event's start, and that time on like days; `offsets` reach from before it to its end.

    Days of the other kind count too where their load is much the same, as in homes. They count
    alone on a holiday whose load has so far been nearer to theirs.
    """
    calendar = history.calendar
    starts = start - DAY_S * np.arange(history.span_s // DAY_S)
    local = calendar.local(starts)
    drift_s = local[0] - local - (start - starts)
    starts += drift_s // history.grid.step_s * history.grid.step_s
    days = calendar.days(starts)
    load_kw = history.normal_at(signal, starts[:, None] + offsets)
    is_like = calendar.working(days) == calendar.working(days[:1])
    # Days before any reading would only take the places of others.
    is_known = (days < days[0]) & ~np.isnan(load_kw).all(axis=1)
    own_kw, other_kw = (
        known_mean(load_kw[is_known & kind], axis=0) for kind in (is_like, ~is_like)
    )
    to_own, to_other = (known_mean(np.abs(load_kw[0] - kw)) for kw in (own_kw, other_kw))
    own_days = (is_known & is_like & ~np.isnan(load_kw[:, offsets >= 0]).any(axis=1)).sum()
    alike = _ALIKE * (own_days < _ENOUGH) * (1 if own_days >= 2 * _FEWEST_DAYS else 2)
    if calendar.closed(days[:1])[0] and 2 * to_other < to_own:
        is_like = ~is_like
    elif known_mean(np.abs(own_kw - other_kw)) < alike * known_mean(np.abs(own_kw)):
        is_like[:] = True
    return np.append(start, starts[is_known & is_like][:_LIKE_DAYS])


def counterfactual(
    history: History, signal: str, span: Span, rebound: ExpectedRebound
) -> Counterfactual | None:
    """None if nothing is known to compare the event with."""
    blocks = _Blocks(history, signal, span)
    steps = history.normal_at(signal, blocks.times)
    moved_steps = np.repeat(blocks.moved, blocks.sizes)
    steps[0, moved_steps] = np.nan
    load = blocks.means(steps)
    days = int((~np.isnan(load[:, blocks.during])).all(axis=1).sum())
    if days < _FEWEST_DAYS:
        return _untrained(steps, moved_steps, days)

    means, error_kw = _tied_down(blocks, signal, *_regress(blocks, signal, load), rebound)
    # Within a block, the load keeps the shape that it has on like days.
    shape = filled(known_mean(steps - np.repeat(load, blocks.sizes, axis=1), axis=0))
    shape -= np.repeat(blocks.means(shape[None])[0], blocks.sizes)
    load_kw = np.repeat(means, blocks.sizes[blocks.moved]) + shape[moved_steps]
    return Counterfactual(np.maximum(load_kw, min(0.0, float(np.nanmin(steps)))), error_kw, days)


def _untrained(steps: Floats, moved: Bools, days: int) -> Counterfactual | None:
    """The few like days there are, shifted to today's level; else today's last load."""
    today = np.flatnonzero(~np.isnan(steps[0]))
    usual = known_mean(steps[1:], axis=0)
    load_kw: Floats = usual + filled(known_mean(steps[0] - usual))
    if len(today):
        load_kw = filled(load_kw, np.interp(np.arange(len(moved)), today, steps[0, today]))
    if np.isnan(load_kw[moved]).all():
        return None
    load_kw = filled(load_kw[moved], known_mean(load_kw[moved]))
    return Counterfactual(load_kw, _UNTRAINED_ERROR * float(np.abs(load_kw).mean()), days)


def _regress(blocks: _Blocks, signal: str, load: Floats) -> tuple[Floats, Floats]:
    """The load in the event and rebound blocks, and the covariance of its errors."""
    usual = filled(known_mean(load, axis=0), known_mean(load))
    scale = max(float(np.nanstd(load - usual)), 1e-9)
    day, block = np.divmod(np.arange(load.size), load.shape[1])
    wanted = (day == 0) & blocks.moved[block]
    used = wanted | ~np.isnan(load.ravel())
    day, block = day[used], block[used]
    kernels = [k.astype(np.float32) for k in _kernels(blocks, signal, day, block)]
    # The usual load was estimated from these same days, so each block gets a loose offset term.
    process = GaussianProcess.fit(
        kernels, 4.0 * (block[:, None] == block), ((load - usual) / scale).ravel()[used]
    )
    mean, covariance = process.predict(wanted[used])

    # The process's own variance holds only if its kernels are right, so placebo days rescale it.
    squares = [1.0]
    for placebo in np.flatnonzero(~np.isnan(load[:, blocks.during]).any(axis=1)):
        hidden = (day == placebo) & blocks.moved[block]
        error, spread = process.hold_out(hidden)
        weights = blocks.shares[block[hidden]]
        squares.append(min((weights @ error) ** 2 / (weights @ spread @ weights), 12.0))
    # The kernel weights were fitted on the placebo days too, so their errors are optimistic,
    # the more so with few days.
    optimism = 1 + _OPTIMISM_DAYS / len(squares)
    return usual[blocks.moved] + scale * mean, covariance * scale**2 * np.mean(squares) * optimism


def _tied_down(
    blocks: _Blocks, signal: str, load_kw: Floats, covariance: Floats, rebound: ExpectedRebound
) -> tuple[Floats, float]:
    """That load given the rebound, by a Kalman update, and the standard error of its event mean."""
    shares, during = blocks.shares[blocks.moved], blocks.during[blocks.moved]
    change_kw = blocks.means(blocks.history.at(signal, blocks.times[:1]))[0, blocks.moved] - load_kw
    after = np.flatnonzero(~during & ~np.isnan(change_kw))
    if len(after) and not np.isnan(change_kw[during]).any():
        unknown = np.full(blocks.times.shape[1] - len(rebound.share), np.nan)
        steps = np.array([np.append(unknown, one) for one in (rebound.share, rebound.doubt)])
        share, doubt = blocks.means(steps)[:, blocks.moved][:, after]
        # Each row takes the expected rebound from a block's change, so it should come to nothing.
        rows = np.eye(len(shares))[after] - np.outer(share, shares)
        left_kw, linked = rows @ filled(change_kw), rows @ covariance
        noise = (
            doubt**2 * ((shares @ filled(change_kw)) ** 2 + shares @ covariance @ shares) + 1e-12
        )
        # What is far out is more likely something else that happened afterwards.
        noise += np.maximum(left_kw**2 / 4 - noise - np.diag(linked @ rows.T), 0)
        gain = np.linalg.solve(linked @ rows.T + np.diag(noise), linked).T
        load_kw, covariance = load_kw + gain @ left_kw, covariance - gain @ linked
    return load_kw, float(np.sqrt(max(shares @ covariance @ shares, 0.0)))


def _drivers(blocks: _Blocks, signal: str) -> dict[str, Floats]:
    """For each block, the drivers of load that an event does not affect."""
    outdoor_c, humidity = blocks.signal("outdoor_temp_c"), blocks.signal("humidity_pct")
    others = blocks.signal("plug_kw")
    if signal == "hvac_kw":
        others = filled(blocks.signal("total_kw") - blocks.signal("hvac_kw"), others)
    return {
        "outdoor": outdoor_c,
        "outdoor_hours": blocks.lagged("outdoor_temp_c", 3),
        "outdoor_day": blocks.lagged("outdoor_temp_c", 16),
        # Five points of relative humidity are about one degree of dew point.
        "dew_point": filled(blocks.signal("dew_point_c"), outdoor_c - (100 - humidity) / 5),
        "sun": blocks.signal("solar_wm2"),
        "sun_hours": blocks.lagged("solar_wm2", 2),
        "wind": blocks.signal("wind_ms"),
        "occupancy": blocks.signal("occupancy"),
        "others": others,
        "vehicles": blocks.signal("ev_kw"),
    }


def _kernels(blocks: _Blocks, signal: str, day: Ints, block: Ints) -> Iterator[Floats]:
    def pairs(table: Floats, index: Ints) -> Floats:
        return np.asarray(table, dtype=np.float32)[index][:, index]

    hours_apart = np.abs(blocks.hours[:, None] - blocks.hours)
    days_apart = np.abs(blocks.starts[:, None] - blocks.starts) / DAY_S
    calendar = blocks.history.calendar
    kinds = calendar.kinds(calendar.days(blocks.starts))
    near_hour = pairs(np.exp(-((hours_apart / 4) ** 2)), block)
    same_day = pairs(days_apart == 0, day)

    yield np.diag(1 / np.sqrt(blocks.sizes[block]))
    for memory_h in (1.2, 6, 40):
        yield same_day * pairs(np.exp(-hours_apart / memory_h), block)
    yield same_day * pairs((1 + hours_apart) * np.exp(-hours_apart), block)
    for memory_days in (2, 10):
        yield pairs(np.exp(-days_apart / memory_days), day) * (0.5 + 0.5 * near_hour)
    yield pairs(kinds[:, None] == kinds, day) * near_hour

    distance = np.zeros_like(same_day)
    for name, table in _drivers(blocks, signal).items():
        values = (table - known_mean(table, axis=0))[day, block]
        # A signal that is missing on the event's day can say nothing about it.
        if np.isnan(values[day == 0]).mean() > 0.5 or not np.nanstd(values) > 1e-6:
            continue
        values = (filled(values) / np.nanstd(values)).astype(np.float32)
        yield np.outer(values, values) * (0.8 + 0.2 * near_hour)
        if name in ("outdoor", "outdoor_hours", "dew_point", "sun"):
            level = filled((table - known_mean(table))[day, block]) / np.nanstd(table)
            distance += (level[:, None] - level) ** 2
    yield np.exp(-distance / 8) * (0.5 + 0.5 * near_hour)
