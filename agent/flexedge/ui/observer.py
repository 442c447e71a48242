"""Takes snapshots of a site or a fleet. All of it runs on the core's thread."""

import heapq
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.ledger.entries import FleetEvent
from flexedge.fleet.members.results import at_levels
from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Direction
from flexedge.messages.result import Promise
from flexedge.messages.status import Status
from flexedge.messages.topics import Outgoing
from flexedge.runtime.clock import Clock
from flexedge.site.agent import Agent
from flexedge.site.control.reports import zone_reports
from flexedge.ui.events import fleet_state, member_state, trouble_first
from flexedge.ui.latest import Latest
from flexedge.ui.load_trace import PAST_S, with_baseline, with_forecast, with_ranks
from flexedge.ui.snapshot import (
    AssignmentRow,
    CallRow,
    EventRow,
    LoadTrace,
    MemberRow,
    Promised,
    Snapshot,
    ZoneRow,
)
from flexedge.ui.words import input_names

#: `status` is published once a step; the page refreshes it this often, so a repair shows at once.
_REFRESH_S = 5
_LISTED_EVENTS = 200
_LISTED_CALLS = 10
_LISTED_MEMBERS = 100


class SnapshotObserver(ABC):
    def __init__(self, core: Agent | Aggregator, clock: Clock) -> None:
        self._clock = clock
        #: Replaced whole, so any thread may read it.
        self.snapshot = Snapshot(
            core.id, core.config.zone, isinstance(core, Aggregator), clock.now()
        )

    def observe(self, messages: list[Outgoing]) -> list[Outgoing]:
        old, now = self.snapshot, self._clock.now()
        latest = old.latest.after(old.id, messages).at(now)
        self.snapshot = self._take(replace(old, now=now, latest=latest), old.latest)
        return []

    def refresh(self) -> list[str]:
        """A periodic task that keeps the snapshot's time and status current. It raises no flag."""
        old, now = self.snapshot, self._clock.now()
        if abs(now - old.now) >= _REFRESH_S * self._clock.speed:
            latest = old.latest.at(now)
            if latest.status and now >= latest.status.issued.timestamp():
                latest = replace(latest, status=self._status_at(latest.status, now))
            self.snapshot = replace(old, now=now, latest=latest, zones=self._zones(now))
        return []

    @abstractmethod
    def _take(self, snapshot: Snapshot, before: Latest) -> Snapshot:
        """Add what the published messages do not hold, read from the core itself."""

    def _status_at(self, status: Status, now: float) -> Status:
        return status

    def _zones(self, now: float) -> tuple[ZoneRow, ...]:
        return ()


class SiteObserver(SnapshotObserver):
    def __init__(self, agent: Agent, clock: Clock) -> None:
        super().__init__(agent, clock)
        self.snapshot = replace(self.snapshot, credits_weather=bool(agent.config.weather))
        self._agent = agent
        self._signal: str | None = None
        self._runtime_flags: list[str] = []

    def _take(self, snapshot: Snapshot, before: Latest) -> Snapshot:
        latest, trace = snapshot.latest, snapshot.trace
        if status := latest.status:
            own = self._status(status.issued.timestamp(), status.online, []).flags
            self._runtime_flags = [flag for flag in status.flags if flag not in own]
            names = tuple(input_names(self._agent.config, status))
            snapshot = replace(snapshot, input_names=names, zones=self._zones(snapshot.now))
        if latest.baseline and latest.baseline is not before.baseline:
            if latest.baseline.signal != self._signal:
                self._signal, trace = latest.baseline.signal, self._hindcast(latest.baseline)
            trace = with_baseline(trace, latest.baseline)
        times = trace.start + trace.step_s * np.arange(len(trace.quantiles))
        load_kw = self._agent.site.history.at(self._signal or "", times)
        mode = latest.capacity.mode if latest.capacity else None
        return replace(snapshot, trace=replace(trace, load_kw=load_kw), events=self._events(mode))

    def _status_at(self, status: Status, now: float) -> Status:
        return self._status(now, status.online, self._runtime_flags)

    def _zones(self, now: float) -> tuple[ZoneRow, ...]:
        site, rows = self._agent.site, []
        for report in zone_reports(site.zones, site.mode, now):
            if zone := site.zones.zones.get(report.name):
                known_c = {kind: one.value_c for kind, one in zone.setpoints.items()}
                temp_c = zone.temp_c if now <= zone.temp_until else None
                rows.append(ZoneRow(report, temp_c, known_c.get("heating"), known_c.get("cooling")))
        return tuple(rows)

    def _status(self, now: float, online: bool, flags: list[str]) -> Status:
        status = self._agent.status(now, online, flags).payload
        assert isinstance(status, Status)
        return status

    def _hindcast(self, baseline: Baseline) -> LoadTrace:
        """Past forecasts are not stored, so after a start one is made for the day just gone."""
        site, start = self._agent.site, int(baseline.start.timestamp())
        forecast = site.forecaster.predict(site.history.until(start - PAST_S), start - PAST_S)
        if forecast is None or forecast.signal != baseline.signal:
            return LoadTrace()
        trace = LoadTrace(published_from=start)
        return with_forecast(trace, forecast.start, forecast.step_s, forecast.quantiles)

    def _events(self, mode: str | None) -> tuple[EventRow, ...]:
        log = self._agent.site.events
        outcomes = {outcome.event.id: outcome for outcome in log.outcomes()}
        rows = []
        for event in log.events():
            outcome, promise = outcomes.get(event.id), log.promises.get(event.id)
            direction: Direction | None = None
            if outcome or mode:
                sheds = outcome.sheds if outcome else event.sheds(mode == "cooling")
                direction = "shed" if sheds else "absorb"
            rows.append(
                EventRow(
                    id=event.id,
                    start=event.start_s,
                    end=event.end_s,
                    direction=direction,
                    promised=_promised(promise) if promise else None,
                    is_verified=outcome is not None,
                    delivered_kw=outcome.delivered_kw if outcome else None,
                    setpoint_change_c=event.setpoint_change_c,
                    committed_kw=event.committed_kw,
                )
            )
        return tuple(rows)


class FleetObserver(SnapshotObserver):
    def __init__(self, aggregator: Aggregator, clock: Clock) -> None:
        super().__init__(aggregator, clock)
        self._aggregator = aggregator

    def _take(self, snapshot: Snapshot, before: Latest) -> Snapshot:
        baseline, trace = snapshot.latest.baseline, snapshot.trace
        if baseline and baseline is not before.baseline:
            trace = with_baseline(trace, baseline)
            trace = with_ranks(trace, baseline.ranks) if baseline.ranks else trace
        members = tuple(
            MemberRow(name, member.capacity, member.baseline, member.profile)
            for name, member in self._aggregator.registry.members.items()
        )
        entries = sorted(self._aggregator.ledger.events.values(), key=lambda e: e.event.start_s)
        events = tuple(_fleet_event(e) for e in entries[-_LISTED_EVENTS:] if not e.record.withdrawn)
        called = [entry for entry in entries if entry.origin != "members"][-_LISTED_CALLS:]
        calls = tuple(_call(entry, snapshot.now) for entry in reversed(called))
        return replace(snapshot, trace=trace, events=events, members=members, calls=calls)


def observer_for(core: Agent | Aggregator, clock: Clock) -> SnapshotObserver:
    return SiteObserver(core, clock) if isinstance(core, Agent) else FleetObserver(core, clock)


def _promised(promise: Promise) -> Promised:
    return Promised(promise.median_kw, promise.min_kw, promise.max_kw)


def _fleet_event(entry: FleetEvent) -> EventRow:
    event, summary, table = entry.event, entry.summary, np.array(entry.plan.offered_kw)
    return EventRow(
        id=event.id,
        start=event.start_s,
        end=event.end_s,
        direction=entry.request.direction,
        promised=Promised(entry.plan.median_kw, *at_levels(table)) if table.any() else None,
        is_verified=bool(summary.results) and not summary.awaited,
        delivered_kw=summary.settlement.delivered_kw if summary.settlement else None,
        committed_kw=None if entry.origin == "members" else entry.committed_kw,
        members=summary.states.get("booked", 0),
    )


def _call(entry: FleetEvent, now: float) -> CallRow:
    members = tuple(
        AssignmentRow(
            site=member.site,
            state=member_state(entry, member),
            reason=member.reason,
            setpoint_change_c=member.setpoint_change_c,
            committed_kw=member.committed_kw,
            least_kw=member.min_kw,
            delivered_kw=member.result.delivered_kw if member.result else None,
        )
        for member in heapq.nsmallest(_LISTED_MEMBERS, entry.members.values(), trouble_first)
    )
    return CallRow(
        id=entry.key,
        start=entry.event.start_s,
        end=entry.event.end_s,
        state=fleet_state(entry, now),
        committed_kw=entry.committed_kw,
        shortfall_kw=entry.summary.shortfall_kw if entry.is_short else 0.0,
        booked=entry.summary.states.get("booked", 0),
        called=sum(entry.summary.states.values()),
        members=members,
    )
