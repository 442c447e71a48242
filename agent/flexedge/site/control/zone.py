"""One zone: what its thermostat reports, and the holds that an event has on its set points."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from flexedge.config import SiteConfig
from flexedge.config.inputs import InputSettings
from flexedge.messages.capacity import Mode
from flexedge.messages.status import ZoneState
from flexedge.site.control.commands import Command, UnsafeNameError, command_for, release_for
from flexedge.site.control.hold import SAME_C, SetPointHold
from flexedge.site.control.targets import narrows, other_than, rounding_c, targets_for
from flexedge.site.telemetry.zone_feed import ZoneMode, ZoneReading, is_parked
from flexedge.timeline.grid import MINUTE_S

KINDS: dict[str, Mode] = {"cooling_setpoint_c": "cooling", "heating_setpoint_c": "heating"}

# A thermostat that reports on change still speaks about once an hour.
_LATELY_S = 75 * MINUTE_S
# A zone that is held at the band's edge reads a little past it.
_COMFORT_MARGIN_C = 0.25
#: The other set point was pushed by the device if it gives way within this long of our write.
_PUSH_S = 10 * MINUTE_S
_KEPT_WRITES = 3
_STORED = (
    *("mode", "temp_c", "temp_until", "alive_until", "reported_at"),
    *("found_c", "has_joined", "left"),
)


@dataclass
class SetPoint:
    #: None if the settings no longer have its input.
    source: InputSettings | None
    value_c: float
    stamp: float = 0.0
    in_own_unit: bool = True
    is_void: bool = False
    hold: SetPointHold | None = None

    @property
    def normal_c(self) -> float:
        return self.hold.original_c if self.hold else self.value_c

    @property
    def wanted_c(self) -> float:
        return self.hold.target_c if self.hold and not self.hold.is_returning else self.normal_c


class Zone:
    def __init__(self, name: str, config: SiteConfig) -> None:
        self.name = name
        self.setpoints: dict[Mode, SetPoint] = {}
        self.mode: ZoneMode = "on"
        self.temp_c: float | None = None
        #: Until when its temperature holds, and until when it counts as alive.
        self.temp_until = self.alive_until = 0.0
        #: When a set point last came.
        self.reported_at = 0.0
        #: Its set point as the running event found it, and whether that event has moved it.
        self.found_c: float | None = None
        self.has_joined = False
        #: Why it has left the running event.
        self.left: ZoneState | None = None
        self.is_excluded = config.events.excludes(name)
        self._config = config

    def hear(self, reading: ZoneReading) -> None:
        source, value_c = reading.source, reading.value_c
        lately_s = source.hold_min * MINUTE_S if source.hold_min else _LATELY_S
        self.alive_until = max(self.alive_until, reading.alive_at + lately_s)
        self.mode = reading.mode or self.mode
        if value_c is not None and source.signal in KINDS:
            self._hear_setpoint(KINDS[source.signal], reading, value_c)
        elif value_c is not None:
            self.temp_c, self.temp_until = value_c, reading.alive_at + lately_s
        for one in self.setpoints.values():
            one.is_void |= reading.is_void and one.source is source

    def holds(self) -> Iterator[SetPointHold]:
        return (one.hold for one in self.setpoints.values() if one.hold)

    def is_off(self, kind: Mode) -> bool:
        is_void = kind in self.setpoints and self.setpoints[kind].is_void
        return is_void or self.mode in ("off", other_than(kind))

    def is_uncomfortable(self, change_c: float, now: float) -> bool:
        """Whether it is outside the band, on the side that the change takes it to."""
        band_c = self._config.site.comfort_c
        if band_c is None or self.temp_c is None or now > self.temp_until:
            return False
        past_c = self.temp_c - band_c[1] if change_c > 0 else band_c[0] - self.temp_c
        return past_c > _COMFORT_MARGIN_C

    def hindrance(self, kind: Mode, now: float) -> ZoneState | None:
        """Why no event can move it now."""
        own = self.setpoints.get(kind)
        if self.is_excluded:
            return "excluded"
        if own is None or own.source is None or own.source.command_topic is None:
            return "read_only"
        if not own.in_own_unit:
            return "wrong_unit"
        try:
            if not self.has_command(kind):
                return "silent"
        except UnsafeNameError:
            return "unsafe_name"
        if self.is_off(kind) or is_parked(own.normal_c):
            return "off"
        return "silent" if now > self.alive_until else None

    def has_command(self, kind: Mode) -> bool:
        """False while the command needs the other set point, and that has not come."""
        try:
            return all(self.command(kind, {}, back) for back in (False, True))
        except KeyError:
            return False

    def targets(self, kind: Mode, change_c: float) -> dict[Mode, float]:
        known = {k: one for k, one in self.setpoints.items() if one.source}
        sources = {k: one.source for k, one in known.items() if one.source}
        normal_c = {k: one.normal_c for k, one in known.items()}
        band_c, can_push = self._config.site.comfort_c, self._writer(other_than(kind)) is not None
        return targets_for(kind, change_c, normal_c, sources, band_c, can_push)

    def move(self, targets_c: Mapping[Mode, float]) -> None:
        """From each set point's normal value, so that no step is applied twice."""
        for kind, target_c in targets_c.items():
            one = self.setpoints[kind]
            old = one.hold
            if old and not old.is_returning and abs(old.target_c - target_c) < SAME_C:
                continue
            earlier_c = old.written_c[1 - _KEPT_WRITES :] if old and not old.is_dry else []
            self._hold(kind, [*earlier_c, target_c]).stands = bool(old and old.stands)
        for kind, one in self.setpoints.items():
            if one.hold and kind not in targets_c:
                one.hold.give_back()

    def command(self, kind: Mode, values_c: Mapping[Mode, float], back: bool = False) -> Command:
        """The command that writes one set point. Those not in `values_c` are as they should be."""
        writer = self._writer(kind)
        assert writer is not None
        known = {k: one.normal_c if back else one.wanted_c for k, one in self.setpoints.items()}
        known |= values_c
        by_name = {"value": known[KINDS[writer.signal]], **{str(k): c for k, c in known.items()}}
        return (release_for if back else command_for)(writer, self.name, by_name)

    def next_command(self, kind: Mode, hold: SetPointHold) -> Command:
        if not hold.is_returning:
            return self.command(kind, {})
        try:
            wanted_c = {k: one.wanted_c for k, one in self.setpoints.items()}
            return self.command(kind, wanted_c, back=True) if self._writer(kind) else _stored(hold)
        except (UnsafeNameError, KeyError):
            return _stored(hold)

    def releases(self, kind: Mode) -> bool:
        return bool((writer := self._writer(kind)) and writer.release)

    def writes_both(self, kind: Mode) -> bool:
        return bool((writer := self._writer(kind)) and writer.writes(other_than(kind)))

    def _writer(self, kind: Mode) -> InputSettings | None:
        """The input whose command sets this set point: its own, or one that sets both."""
        for whose in (kind, other_than(kind)):
            one = self.setpoints.get(whose)
            if one and one.source and one.in_own_unit and one.source.writes(kind):
                return one.source
        return None

    def _hold(self, kind: Mode, written_c: list[float]) -> SetPointHold:
        one = self.setpoints[kind]
        assert one.source is not None
        hold = SetPointHold(one.normal_c, written_c, rounding_c(one.source, written_c[-1]))
        hold.way_back = list(self.command(kind, {}, back=True))
        hold.is_dry = self._config.events.dry_run and not (one.hold and not one.hold.is_dry)
        one.hold = hold
        return hold

    def _hear_setpoint(self, kind: Mode, reading: ZoneReading, value_c: float) -> None:
        one = self.setpoints.setdefault(kind, SetPoint(reading.source, value_c))
        if one.source is not reading.source:
            inputs = self._config.input
            if (
                one.source
                and not one.is_void
                and inputs.index(one.source) < inputs.index(reading.source)
            ):
                return  # Of two inputs for one set point, the first in the settings counts.
            one.source = reading.source
        if reading.stamp is not None and reading.stamp < one.stamp <= reading.arrival:
            return
        one.stamp, one.in_own_unit = reading.stamp or 0.0, reading.in_own_unit
        self.reported_at, one.is_void = reading.arrival, False
        if abs(value_c - one.value_c) >= SAME_C:
            if self._is_pushed(kind, value_c, reading.arrival):
                hold = self._hold(kind, [*(one.hold.written_c if one.hold else ()), value_c])
                hold.note_sent(reading.arrival)
                if all(other.is_returning for other in self.holds() if other is not hold):
                    hold.give_back()
            if one.hold:
                one.hold.hear(value_c, reading.arrival)
        one.value_c = value_c

    def _is_pushed(self, kind: Mode, value_c: float, now: float) -> bool:
        """Whether the device has moved this set point out of the way of the one that we wrote."""
        one, mover = self.setpoints[kind], self.setpoints.get(other_than(kind))
        hold = mover.hold if mover else None
        if hold is None or hold.is_dry or hold.is_overridden or self._writer(kind) is None:
            return False
        change_c = hold.target_c - hold.original_c
        is_recent = hold.sends > 0 and (hold.is_pending or now - hold.sent_at < _PUSH_S)
        if not (is_recent and narrows(other_than(kind), change_c)):
            return False
        sign = 1 if change_c > 0 else -1
        gap_c, new_gap_c = sign * (one.normal_c - hold.original_c), sign * (value_c - hold.target_c)
        last_c = one.hold.target_c if one.hold else one.value_c
        gives_way = sign * (value_c - last_c) >= (one.hold.rounding_c if one.hold else SAME_C)
        return gap_c > 0 and gives_way and 0 <= new_gap_c < gap_c + hold.rounding_c

    def state(self) -> dict[str, Any]:
        setpoints = {
            kind: {
                "input": _name_of(one.source) if one.source else None,
                "value_c": one.value_c,
                "stamp": one.stamp,
                "in_own_unit": one.in_own_unit,
                "is_void": one.is_void,
                "hold": asdict(one.hold) if one.hold else None,
            }
            for kind, one in self.setpoints.items()
        }
        return {name: getattr(self, name) for name in _STORED} | {"setpoints": setpoints}

    def restore(self, state: dict[str, Any]) -> None:
        """A set point whose input has left the settings is kept only until it is back."""
        for name in _STORED:
            setattr(self, name, state[name])
        sources = {_name_of(source): source for source in self._config.input}
        for kind, saved in state["setpoints"].items():
            source = sources.get(saved["input"])
            hold = SetPointHold(**saved["hold"]) if saved["hold"] else None
            if source or hold:
                known = {key: saved[key] for key in ("value_c", "stamp", "in_own_unit", "is_void")}
                self.setpoints[kind] = SetPoint(source, hold=hold, **known)


def _name_of(source: InputSettings) -> str:
    return f"{source.signal} {source.topic} {source.field} {source.unit} {source.scale}"


def _stored(hold: SetPointHold) -> Command:
    return Command(*hold.way_back)
