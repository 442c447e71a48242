"""Moves the thermostats in an event, and puts them back.

Each pass compares what every set point should be with what its device reports, and writes the
difference. So an end, a cancellation, a restart and a lost command need no code of their own.
"""

import logging
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from flexedge.config import SiteConfig
from flexedge.messages.capacity import Mode
from flexedge.messages.event import Event
from flexedge.messages.result import Turnout
from flexedge.messages.status import ZoneState
from flexedge.messages.topics import Outgoing, Text
from flexedge.site.control.hold import SAME_C, SetPointHold
from flexedge.site.control.targets import narrows
from flexedge.site.control.turnout import TurnoutLog
from flexedge.site.control.zone import Zone
from flexedge.site.events.log import EventLog
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.zone_feed import ZoneReading
from flexedge.state import State
from flexedge.timeline.grid import DAY_S, MINUTE_S

log = logging.getLogger(__name__)

#: A command that has not reached its device by then is dropped, and written anew if still wanted.
_COMMAND_S = 2 * MINUTE_S
#: After a start or an outage, a zone gets this long to say where it stands before it is written to.
_GRACE_S = 20
# A report that waited on the broker comes just before the first pass.
_BACKLOG_S = 5
_FORGET_S = 30 * DAY_S
_NOT_CALLED = ("excluded", "read_only", "off", "no_room")
_MOST_ZONES = 2 * limits.DEVICES_PER_INPUT


class RunningEvent(NamedTuple):
    id: str
    start: int
    end: int
    change_c: float
    #: The set point that it moves. That stays the same if the site's mode changes meanwhile.
    kind: Mode


class ZoneController:
    def __init__(self, config: SiteConfig, events: EventLog) -> None:
        self.zones: dict[str, Zone] = {}
        self.running: RunningEvent | None = None
        self._config, self._events = config, events
        self._turnouts = TurnoutLog()
        #: When each zone of the last event is due back, while their return is spread out.
        self._due_back: dict[str, float] = {}
        self._counted_until = 0.0
        self._listening_since: float | None = None
        self._is_live = False

    def hear(self, reading: ZoneReading) -> None:
        if reading.zone not in self.zones:
            if reading.value_c is None and reading.mode is None:
                return
            if len(self.zones) >= _MOST_ZONES:
                return
            self.zones[reading.zone] = Zone(reading.zone, self._config)
        self.zones[reading.zone].hear(reading)

    def advance(self, now: float, kind: Mode, faults: Collection[str]) -> list[Outgoing]:
        """The commands that are due. `kind` is the site's mode; `faults` as in `Core`."""
        self._is_live = True
        self._count_turnout(now)
        self._follow(self._events.in_force(now) if self._config.moves_zones else None, kind, now)
        if not self._is_listening(now, faults):
            return []
        commands = []
        for zone in self.zones.values():
            if (self.running or any(zone.holds())) and self._knows_state_of(zone, now):
                self._steer(zone, now, can_save="disk_error" not in faults)
                commands += self._write(zone, now)
        return commands

    def stand_down(self, now: float, faults: Collection[str]) -> list[Outgoing]:
        """Put every zone back, until the next `advance`. `now` may be wrong."""
        self._due_back = {}
        for zone in self.zones.values():
            zone.has_joined = False
            for hold in zone.holds():
                hold.give_back()
        if not self._is_listening(now, faults):
            return []
        # A clean stop cannot wait for a report.
        can_wait = "clock_behind" in faults
        zones = (z for z in self.zones.values() if not can_wait or self._knows_state_of(z, now))
        return [command for zone in zones for command in self._write(zone, now, retries=False)]

    def forget_silent(self, now: float) -> None:
        """By the newest report and not by the clock, which may be wrong."""
        newest = min(max((zone.alive_until for zone in self.zones.values()), default=0), now)
        for name, zone in list(self.zones.items()):
            is_gone = max(zone.alive_until, zone.reported_at) < newest - _FORGET_S
            if is_gone and not any(zone.holds()):
                del self.zones[name]

    def can_act(self, kind: Mode, now: float) -> bool:
        """False if events depend on the zones, and it is known that none could be moved."""
        config = self._config
        if not config.moves_zones or config.events.control_topic:
            return True
        if not any(source.writes(kind) for source in config.input):
            return False
        zones = (zone for zone in self.zones.values() if kind in zone.setpoints)
        hindrances = {zone.hindrance(kind, now) for zone in zones if not zone.is_excluded}
        return not (self._is_live and hindrances) or bool(hindrances & {None, "off"})

    def turnout(self, event: Event, was_missed: bool) -> Turnout | None:
        """Once for each event. None if it was carried out by other means, or in a replay."""
        turnout = self._turnouts.close(event)
        if turnout is None and was_missed and self._is_live and self._config.moves_zones:
            called = sum(bool(z.setpoints) and not z.is_excluded for z in self.zones.values())
            return Turnout(called=called, took_part=0, share=0)
        return turnout

    def state_of(self, zone: Zone, kind: Mode, now: float) -> ZoneState:
        running = self.running
        kind = running.kind if running else kind
        holds = [hold for hold in zone.holds() if not hold.is_dry]
        if any(hold.is_stuck for hold in holds):
            return "stuck"
        if any(h.is_returning and h.stands for h in holds) and not zone.is_off(kind):
            return "returning"
        if zone.left:
            return zone.left
        own = zone.setpoints.get(kind)
        if own and own.hold and not own.hold.is_returning and not own.hold.is_dry:
            return "moved" if own.hold.stands else "moving" if own.hold.is_pending else "overridden"
        if hindrance := zone.hindrance(kind, now):
            return hindrance
        return "no_room" if running and not zone.targets(kind, running.change_c) else "normal"

    def _is_listening(self, now: float, faults: Collection[str]) -> bool:
        if "broker_down" in faults:
            self._listening_since = None
        elif self._listening_since is None:
            self._listening_since = now
            for hold in (hold for zone in self.zones.values() for hold in zone.holds()):
                hold.doubt_delivery()
        return self._listening_since is not None

    def _knows_state_of(self, zone: Zone, now: float) -> bool:
        since = self._listening_since or now
        return since - _BACKLOG_S <= zone.reported_at <= now + 1 or abs(now - since) >= _GRACE_S

    def _follow(self, event: Event | None, kind: Mode, now: float) -> None:
        old = self.running
        if old and event and (old.id, old.start) == (event.id, event.start_s):
            self.running = old._replace(end=event.end_s)
            return
        if old is None and event is None:
            return
        self.running, self._due_back = None, {}
        if event:
            self.running = RunningEvent(event.id, *event.terms, kind)
            self._turnouts.open(event.id, event.start_s)
        elif old and now >= old.end:
            self._spread_return(old)
        for zone in self.zones.values():
            own = zone.setpoints.get(kind)
            zone.found_c = own.normal_c if own and event else None
            zone.has_joined, zone.left = False, None

    def _spread_return(self, ended: RunningEvent) -> None:
        """The zones that are furthest from comfort go first."""
        sign = math.copysign(1, ended.change_c)
        moved = [zone for zone in self.zones.values() if zone.has_joined and not zone.left]
        moved.sort(key=lambda z: -math.inf if z.temp_c is None else -sign * z.temp_c)
        gap_s = self._config.events.release_min * MINUTE_S / max(len(moved) - 1, 1)
        self._due_back = {zone.name: ended.end + place * gap_s for place, zone in enumerate(moved)}

    def _steer(self, zone: Zone, now: float, can_save: bool) -> None:
        """Decide whether the zone should be moved or back."""
        running, own = self.running, None
        if running:
            own = zone.setpoints.get(running.kind)
            zone.left = zone.left or self._why_it_leaves(zone, running, now)
        if running and own and not zone.left:
            if zone.has_joined and not zone.is_excluded and own.source and own.source.command_topic:
                return
            zone.found_c = own.normal_c
            can_move = can_save and not zone.hindrance(running.kind, now)
            if can_move and (targets_c := zone.targets(running.kind, running.change_c)):
                zone.move(targets_c)
                zone.has_joined = True
                return
        for kind, one in zone.setpoints.items():
            hold = one.hold
            if hold and not self._may_wait(zone, hold, now):
                hold.give_back()
            if hold and hold.is_over(now, zone.releases(kind)):
                one.hold = None
        zone.setpoints = {k: one for k, one in zone.setpoints.items() if one.source or one.hold}

    def _why_it_leaves(self, zone: Zone, running: RunningEvent, now: float) -> ZoneState | None:
        own = zone.setpoints.get(running.kind)
        if own and zone.found_c is not None and abs(own.normal_c - zone.found_c) >= SAME_C:
            log.info("zone %r: someone else has set it, so it is left alone", zone.name)
            return "overridden"
        if zone.has_joined and zone.is_off(running.kind):
            return "off"
        if own and zone.is_uncomfortable(running.change_c, now) and not zone.is_excluded:
            log.info("zone %r: it is outside the comfort band, so it is released", zone.name)
            return "released"
        return None

    def _may_wait(self, zone: Zone, hold: SetPointHold, now: float) -> bool:
        is_uncomfortable = zone.is_uncomfortable(hold.target_c - hold.original_c, now)
        is_early = now < self._due_back.get(zone.name, 0)
        return is_early and not (is_uncomfortable or hold.is_overridden)

    def _write(self, zone: Zone, now: float, retries: bool = True) -> list[Outgoing]:
        holds = [(kind, one.hold) for kind, one in zone.setpoints.items() if one.hold]
        # A write that widens the gap between the two set points comes before one that narrows it.
        holds.sort(
            key=lambda p: narrows(p[0], p[1].target_c - p[1].original_c) != p[1].is_returning
        )
        messages: dict[tuple[str, str], Outgoing] = {}
        for kind, hold in holds:
            is_due = hold.is_due(now, zone.reported_at, zone.releases(kind))
            if not is_due or zone.mode == "off" or (hold.sends and hold.sent_at and not retries):
                continue
            if not hold.is_returning and (self.running is None or now > zone.alive_until):
                continue
            hold.note_sent(now)
            command = zone.next_command(kind, hold)
            verb = "would send" if hold.is_dry else "sending"
            log.info("zone %r: %s %r to %r", zone.name, verb, command.payload, command.topic)
            if not hold.is_dry:
                messages.setdefault(command, self._message(zone, kind, hold, now))
        return list(messages.values())

    def _message(self, zone: Zone, kind: Mode, hold: SetPointHold, now: float) -> Outgoing:
        topic, payload = zone.next_command(kind, hold)
        ends = self.running.end if self.running and not hold.is_returning else math.inf
        return Outgoing(
            topic,
            Text(payload),
            retain=False,
            route="local",
            expires=min(now + _COMMAND_S, ends),
            slot=f"{zone.name} {'both' if zone.writes_both(kind) else kind}",
            needs_checkpoint=not hold.is_returning,
        )

    def _count_turnout(self, now: float) -> None:
        running, since, self._counted_until = self.running, self._counted_until, now
        if running is None:
            return
        seconds = max(min(now, running.end) - max(since, running.start), 0)
        for zone, stands in self._serving(running, now):
            self._turnouts.add(running.id, zone.name, seconds * stands)

    def _serving(self, running: RunningEvent, now: float) -> Iterator[tuple[Zone, bool]]:
        """The zones that the event should move, each with whether it stands moved."""
        for zone in self.zones.values():
            own = zone.setpoints.get(running.kind)
            if own and zone.has_joined:
                yield zone, bool(own.hold and own.hold.stands and not zone.left)
            elif own and self.state_of(zone, running.kind, now) not in _NOT_CALLED:
                yield zone, False

    def state(self) -> State:
        return {
            "version": 1,
            "zones": {name: zone.state() for name, zone in self.zones.items()},
            "running": self.running,
            "due_back": self._due_back,
            "counted_until": self._counted_until,
            "turnouts": self._turnouts.state(),
        }

    def restore(self, state: State) -> None:
        self.zones = {}
        for name, saved in state["zones"].items():
            zone = Zone(name, self._config)
            zone.restore(saved)
            if zone.setpoints:
                self.zones[name] = zone
        self.running = RunningEvent(*state["running"]) if state["running"] else None
        self._due_back, self._counted_until = state["due_back"], state["counted_until"]
        self._turnouts.restore(state["turnouts"])
