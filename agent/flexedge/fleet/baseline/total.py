"""The fleet's baseline: the members' added up, and calibrated against how the total turned out."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats, Ints, filled, known_mean
from flexedge.fleet.baseline.calibration import FleetCalibrator
from flexedge.fleet.baseline.pending import MemberLoads, PendingForecast
from flexedge.fleet.members.member import PastLoads
from flexedge.fleet.members.regrid import means_on
from flexedge.fleet.members.reports import BaselineReport
from flexedge.messages.baseline import Ranks, ranks_message
from flexedge.state import State
from flexedge.stats.pooling import CHUNK, HIGH, LOW, NO_TERMS, Pool, terms
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES, spread
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import HOUR_S, Grid

#: Lead times under and over this many hours ("near" and "far") are calibrated separately: weather
#: uncertainty makes members' errors more correlated a day ahead.
NEAR_H = 3
# Members with up to this share of the load may be missing from a step without ending the series.
_GUESSED_SHARE = 0.05
# So may any one member, however large, while this many others still forecast the step.
_OUTVOTED_BY = 2


@dataclass(frozen=True)
class FleetForecast:
    """The fleet's load as [steps, QUANTILES], and what goes into its message."""

    table: Floats
    flags: list[str]
    ranks: Ranks | None


class FleetForecaster:
    def __init__(self, grid: Grid, calendar: Calendar, period_s: int) -> None:
        self.near, self.far = FleetCalibrator(), FleetCalibrator()
        self._grid, self._calendar, self._period_s = grid, calendar, period_s
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._loads_seen = MemberLoads(grid.step_s, grid.phase_s)
        #: Forecasts waiting to be scored, by (step, is far): one step an hour for each lead range.
        self._pending_steps: dict[tuple[int, bool], PendingForecast] = {}
        #: The first steps of the last two baselines, by their starts, for the fleet's own ranks.
        self._published: dict[int, list[PendingForecast]] = {}

    def take(self, member: str, loads: PastLoads) -> None:
        self._loads_seen.put(self._slot(member), loads)

    def learn(self, now: float, patience_s: float) -> None:
        """Score each pending forecast once all its members have reported, or after `patience_s`."""
        for step, far in sorted(self._pending_steps):
            if step + self._grid.step_s > now:
                break
            pending = self._pending_steps[step, far]
            if now > step + patience_s or self._loads_seen.is_complete(step, pending):
                del self._pending_steps[step, far]
                self._score(step, pending, self.far if far else self.near)
        waiting = [step for step, _ in self._pending_steps] + list(self._published)
        self._loads_seen.drop_before(
            max(min(waiting, default=now), now - 2 * patience_s - self._period_s)
        )

    def keep_only(self, members: Collection[str]) -> None:
        for member in [name for name in self._slots if name not in members]:
            self._free.append(slot := self._slots.pop(member))
            for pending in itertools.chain(self._pending_steps.values(), *self._published.values()):
                pending.medians[slot : slot + 1] = np.nan

    def predict(self, reports: Mapping[str, BaselineReport], start: int) -> FleetForecast:
        """Forecast the total from the step `start`, and keep the forecast to score it later."""
        step_s = self._grid.step_s
        steps = max((_steps_left(r, start, step_s) for r in reports.values()), default=0)
        times = start + step_s * np.arange(steps)
        far = times >= start + NEAR_H * HOUR_S
        pool, parts, unknown = self._add_up(reports, start, far)
        table = np.where(
            unknown[:, None] > _GUESSED_SHARE, np.nan, self._calibrate(pool, times, far)
        )
        steps = int(np.flatnonzero(~np.isnan(table[:, MEDIAN])).max(initial=-1)) + 1
        flags = [] if self.far.calibrated or self.near.calibrated else ["warming_up"]
        if steps < len(table) or unknown.any():
            flags.append("short_horizon")
        ranks = self._own_ranks(start)
        self._keep_pending(times[:steps], table, parts, _sides(pool))
        return FleetForecast(table[:steps], flags, ranks)

    def _slot(self, member: str) -> int:
        if member not in self._slots:
            self._slots[member] = slot = self._free.pop() if self._free else len(self._slots)
            self.near.admit(slot)
            self.far.admit(slot)
        return self._slots[member]

    def _add_up(
        self, reports: Mapping[str, BaselineReport], start: int, far: Bools
    ) -> tuple[Pool, Floats, Floats]:
        """Sum the members' baselines.

        Returns the pooled total; each member's part as [median or spread, step, slot]; and for each
        step the share of the load that was guessed because a member's forecast is missing. A
        member that is outvoted adds no more to that share than is allowed.
        """
        alike: dict[tuple[int, int, int], list[str]] = defaultdict(list)
        for name, report in reports.items():
            self._slot(name)
            alike[report.head.start, report.head.step_s, len(report.table)].append(name)
        steps = len(far)
        sums, guessed = np.zeros((steps, NO_TERMS.shape[1])), np.zeros(steps)
        parts = np.full((2, steps, len(self._slots) + len(self._free)), np.nan, np.float32)
        whole, largest, known = 1e-9, np.zeros(steps), np.zeros(steps)
        for (begins, step_s, _), names in alike.items():
            for first in range(0, len(names), CHUNK):
                chunk = names[first : first + CHUNK]
                slots = np.array([self._slots[name] for name in chunk])
                given = np.stack([reports[name].table for name in chunk])
                moved = means_on(given, begins, step_s, start, self._grid.step_s)
                tables = np.pad(
                    moved, ((0, 0), (0, steps - moved.shape[1]), (0, 0)), constant_values=np.nan
                )
                parts[:, :, slots] = tables[..., MEDIAN].T, spread(tables).T
                sizes = np.array([max(-e.low, e.high) for e in (reports[n].extent for n in chunk)])
                missing = np.isnan(tables[..., MEDIAN])
                whole += sizes.sum()
                known += (~missing).sum(axis=0)
                if missing.any():
                    largest = np.maximum(largest, (sizes[:, None] * missing).max(axis=0))
                    guessed += sizes @ missing
                    tables = np.where(missing[..., None], _any_time(given)[:, None], tables)
                near_r, far_r = self.near.correlation(slots), self.far.correlation(slots)
                sums += terms(tables, np.where(far, far_r[:, None], near_r[:, None])).sum(axis=0)
        share = guessed / whole
        without_largest = guessed - largest <= _GUESSED_SHARE * (whole - largest)
        outvoted = without_largest & (known >= _OUTVOTED_BY)
        return Pool(sums), parts, np.where(outvoted, np.minimum(share, _GUESSED_SHARE), share)

    def _calibrate(self, pool: Pool, times: Ints, far: Bools) -> Floats:
        median = pool.stacked[:, MEDIAN, None]
        narrowing = pool.narrowing[:, None]
        table = median + narrowing * (pool.stacked - median)
        sides = _sides(pool)[:, (QUANTILES > 0.5).astype(int)]
        hours = self._calendar.hours(times)
        for calibrator, rows in ((self.near, ~far), (self.far, far)):
            if calibrator.calibrated:
                table[rows] = (median + narrowing * sides * calibrator.predict(hours))[rows]
        return np.asarray(table)

    def _keep_pending(self, times: Ints, table: Floats, parts: Floats, sides: Floats) -> None:
        if not len(times):
            return
        start, per_hour = int(times[0]), self._grid.per_hour

        def pending(place: int) -> PendingForecast:
            return PendingForecast(
                parts[0, place].copy(), parts[1, place].copy(), table[place], sides[place]
            )

        for place, time in enumerate(times.tolist()):
            hour, within = divmod(time - self._grid.phase_s, HOUR_S)
            if within // self._grid.step_s != hour % per_hour or np.isnan(table[place, MEDIAN]):
                continue
            # Vary the scored lead time by the hour, so that each is scored at all times of day.
            lead_h = (time - start) / HOUR_S
            far = lead_h >= NEAR_H
            wanted_h = NEAR_H + hour % 23 if far else hour % 5 * NEAR_H / 5
            if lead_h >= wanted_h or (time, far) not in self._pending_steps:
                self._pending_steps[time, far] = pending(place)
        period = min(len(times), (self._period_s + HOUR_S) // self._grid.step_s)
        if self._period_s <= HOUR_S:
            period = min(len(times), self._period_s // self._grid.step_s)
        earlier = max((begun for begun in self._published if begun < start), default=None)
        self._published = {earlier: self._published[earlier]} if earlier else {}
        self._published[start] = [pending(place) for place in range(period)]

    def _score(self, step: int, pending: PendingForecast, calibrator: FleetCalibrator) -> None:
        outcome = self._loads_seen.outcome(step, pending, calibrator.mean_correlation)
        if outcome is None:
            return
        spreads = filled(pending.spreads).astype(float)
        side = max(pending.sides[int(outcome.total_kw > 0)], 0.1 * spreads.sum())
        calibrator.learn_total(
            float(np.clip(outcome.total_kw / side, -50, 50)),
            float((spreads**2).sum() / spreads.sum() ** 2),
            (pending.published[MEDIAN] + outcome.total_kw < pending.published).astype(float),
            int(self._calendar.hours(np.array([step]))[0]),
        )
        calibrator.learn_members(outcome.slots, outcome.errors, outcome.spreads)

    def _own_ranks(self, start: int) -> Ranks | None:
        begun = max((begun for begun in self._published if begun < start), default=None)
        if begun is None:
            return None
        steps = itertools.takewhile(start.__gt__, itertools.count(begun, self._grid.step_s))
        tried = list(zip(steps, self._published[begun], strict=False))
        outcomes = [self._loads_seen.outcome(s, t, self.near.mean_correlation) for s, t in tried]
        table = np.array([pending.published for _, pending in tried])
        errors = np.array([outcome.total_kw if outcome else np.nan for outcome in outcomes])
        return ranks_message(begun, table, table[:, MEDIAN] + errors)

    def state(self) -> State:
        return {
            "version": 1,
            "grid": [self._grid.step_s, self._grid.phase_s],
            "near": self.near.state(),
            "far": self.far.state(),
            "slots": self._slots,
            "free": self._free,
            "ledger": self._loads_seen.state(),
            "trials": [
                (step, far, vars(pending)) for (step, far), pending in self._pending_steps.items()
            ],
            "published": [
                (s, [vars(t) for t in pending_steps])
                for s, pending_steps in self._published.items()
            ],
        }

    def restore(self, state: State) -> None:
        self.near.restore(state["near"])
        self.far.restore(state["far"])
        self._slots, self._free = state["slots"], state["free"]
        if Grid(*state["grid"]) == self._grid:
            self._loads_seen.restore(state["ledger"])
            self._pending_steps = {
                (step, far): PendingForecast(**pending) for step, far, pending in state["trials"]
            }
            self._published = {
                s: [PendingForecast(**t) for t in pending_steps]
                for s, pending_steps in state["published"]
            }


def _steps_left(report: BaselineReport, start: int, step_s: int) -> int:
    end = report.head.start + len(report.table) * report.head.step_s
    return max((end - start) // step_s, 0) if len(report.table) else 0


def _sides(pool: Pool) -> Floats:
    """The members' summed spreads below and above their medians, as [steps, 2]."""
    reach = np.abs(pool.stacked[:, [LOW, HIGH]] - pool.stacked[:, MEDIAN, None])
    return np.asarray(reach / NORMAL_SCORES[HIGH])


def _any_time(tables: Floats) -> Floats:
    """For each member, QUANTILES wide enough for its whole series, to fill in missing steps."""
    lowest = np.fmin.reduce(tables[..., :MEDIAN], axis=1, initial=np.nan)
    highest = np.fmax.reduce(tables[..., MEDIAN + 1 :], axis=1, initial=np.nan)
    return np.hstack([lowest, known_mean(tables[..., MEDIAN], axis=1)[:, None], highest])
