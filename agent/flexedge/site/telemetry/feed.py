"""One configured [[input]]: decodes its messages, and keeps its devices."""

import contextlib
import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from datetime import tzinfo
from typing import Any, NamedTuple

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.signals import POWER_SIGNALS
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.air_device import AirDevice
from flexedge.site.telemetry.clock import LEAST_LAG_S, ClockWatch, Timed
from flexedge.site.telemetry.device import Device
from flexedge.site.telemetry.device_time import EARLIEST_TIME, is_local, parse_stamp, refuse_stamp
from flexedge.site.telemetry.faults import REPORTED_S, Sighting
from flexedge.site.telemetry.formats import decoder_for
from flexedge.site.telemetry.formats.decoder import OFFLINE, ON_ARRIVAL, Sample, is_within
from flexedge.site.telemetry.placeholders import ORDINARY_C
from flexedge.site.telemetry.power_device import PowerDevice
from flexedge.site.telemetry.register_device import RegisterDevice
from flexedge.site.telemetry.skips import BlankError, FaultError, SkipError, VoidError
from flexedge.site.telemetry.values import Converter
from flexedge.timeline.grid import HOUR_S

# A message may be queued this long between its arrival and its processing.
_LONGEST_WAIT_S = HOUR_S


class Reading(NamedTuple):
    """In the signal's unit; a register in kWh."""

    topic: str
    signal: str
    time: float
    value: float
    is_forecast: bool = False


class Skipped(NamedTuple):
    topic: str
    signal: str | None
    reason: str
    detail: str


#: Called with each reading that is taken, and with each skip.
ReadingListener = Callable[[Reading | Skipped], None]


class Feed:
    def __init__(
        self, settings: InputSettings, zone: tzinfo, listener: ReadingListener | None
    ) -> None:
        self.settings = settings
        #: Names its stored readings. It changes with any setting that changes their meaning.
        self.key = _key_of(settings)
        self.decoder = decoder_for(settings)
        self.devices: dict[str, Device] = {}
        #: Spans of already closed steps that new readings may have changed.
        self.touched: list[tuple[float, float]] = []
        #: The last fault that showed in a single message, by device.
        self.faults: dict[str, Sighting] = {}
        #: Only for the devices whose clocks are in doubt.
        self.clocks: dict[str, ClockWatch] = {}
        self.taken = 0
        self.skipped: Counter[str] = Counter()
        self._convert = Converter(settings).convert
        self._zone = zone
        self._listener = listener

    def take(self, message: Incoming, closed_until: int) -> None:
        try:
            samples = self.decoder.decode(message)
        except SkipError as skip:
            self.skip(message, skip)
            return
        for sample in samples:
            try:
                self._file(sample, message, closed_until)
            except SkipError as skip:
                if isinstance(skip, VoidError):
                    self._end(sample, skip, message.arrival, closed_until)
                self.skip(message, skip)

    def tidy(self, now: float, closed_until: int) -> None:
        """Once a step: file what was held in vain, and forget what is over."""
        for name, clock in list(self.clocks.items()):
            self._file_held(name, clock.release(now), closed_until)
            if clock.is_idle or not (clock.count or name in self.devices):
                del self.clocks[name]
        self.faults = {name: one for name, one in self.faults.items() if now - one[1] < REPORTED_S}

    def skip(self, message: Incoming, skip: SkipError) -> None:
        self.skipped[skip.reason] += 1
        if self._listener:
            self._listener(Skipped(message.topic, self.settings.signal, skip.reason, skip.detail))

    def newest(self) -> float | None:
        """The time of its last reading."""
        return max((d.newest for d in self.devices.values() if d.buffer.times), default=None)

    def device(self, name: str) -> Device:
        if name not in self.devices:
            if len(self.devices) >= limits.DEVICES_PER_INPUT:
                many = f"over {limits.DEVICES_PER_INPUT} devices match; narrow `topic`"
                raise SkipError("too_many_devices", many)
            self.devices[name] = _device_for(self.settings)
        return self.devices[name]

    def _file(self, sample: Sample, message: Incoming, closed_until: int) -> None:
        name, raw, unit, stamp, zone = sample
        device, arrival = self.devices.get(name), message.arrival
        if raw is OFFLINE:
            for dead in (d for known, d in self.devices.items() if is_within(known, name)):
                self._touch(dead.end(arrival, closed_until))
            raise SkipError("no_value", "the device says that it is offline")
        value = self._convert(raw, unit)
        if stamp is ON_ARRIVAL:
            time = self._arrival_time(message, device, closed_until)
        else:
            time = parse_stamp(stamp, zone or self._zone, arrival)
            if self.clocks or not -LEAST_LAG_S < arrival - time < LEAST_LAG_S:
                placed = self._by_clock(sample, time, value, message, closed_until)
                if placed is None:
                    self._count(message, time, value)
                    return
                time = placed
            if not -limits.EARLY_S <= arrival - time <= limits.LATE_S or time < EARLIEST_TIME:
                raise refuse_stamp(time, arrival)
            if time < closed_until - limits.LATE_S - HOUR_S:
                raise _clock_behind()
        if span := (device or self.device(name)).add(time, value, closed_until):
            self._touch(span)
        self.taken += 1
        if self._listener:
            self._listener(Reading(message.topic, self.settings.signal, time, value))

    def _count(self, message: Incoming, time: float, value: float) -> None:
        self.taken += 1
        if self._listener:
            self._listener(Reading(message.topic, self.settings.signal, time, value))

    def _by_clock(
        self, sample: Sample, time: float, value: float, message: Incoming, closed_until: int
    ) -> float | None:
        """The reading's true time, or None if it is held until that is known."""
        name, _, _, stamp, zone = sample
        clock = self.clocks.get(name)
        if clock is None:
            is_near = abs(message.arrival - time) < LEAST_LAG_S
            if is_near or len(self.clocks) >= limits.DEVICES_PER_INPUT:
                return time
            clock = self.clocks[name] = ClockWatch()
        if message.retained:  # Its arrival says nothing of when it was sent.
            return time + clock.shift_s
        released, placed = clock.place(time, value, message.arrival, not zone and is_local(stamp))
        self._file_held(name, released, closed_until)
        return placed

    def _file_held(self, name: str, readings: list[Timed], closed_until: int) -> None:
        for time, value in readings:
            # They were counted as they came.
            with contextlib.suppress(SkipError):
                self._touch(self.device(name).add(time, value, closed_until))

    def _end(self, sample: Sample, void: VoidError, arrival: float, closed_until: int) -> None:
        """End a device's last value, at the message's stamp if it has a new one."""
        name, _, _, stamp, zone = sample
        has_room = name in self.faults or len(self.faults) < limits.DEVICES_PER_INPUT
        if isinstance(void, FaultError) and has_room:
            self.faults[name] = (void.fault, arrival)
        device = self.devices.get(name)
        if device is None or (isinstance(void, BlankError) and not self.settings.hold_min):
            return
        time = arrival
        with contextlib.suppress(SkipError):
            stamped = parse_stamp(stamp, zone or self._zone, arrival)
            stamped += self.clocks[name].shift_s if name in self.clocks else 0
            if stamped != device.newest and EARLIEST_TIME <= stamped <= arrival + limits.EARLY_S:
                time = stamped
        self._touch(device.end(time, closed_until))

    def _arrival_time(self, message: Incoming, device: Device | None, closed_until: int) -> float:
        if message.retained and self.settings.signal in POWER_SIGNALS:
            raise SkipError("retained", "a retained message with no stamp may be days old")
        time = message.arrival
        if time < closed_until - _LONGEST_WAIT_S or time < EARLIEST_TIME:
            raise _clock_behind()
        if device is None or not (times := device.buffer.times) or time > times[-1]:
            return time
        if time < device.newest - 1:
            raise _clock_behind()
        return device.newest + 1e-6  # Two messages in one tick of the clock keep their order.

    def _touch(self, span: tuple[float, float] | None) -> None:
        if span is None:
            return
        if self.touched:
            start, end = self.touched[-1]
            if span[0] <= end and start <= span[1]:
                self.touched[-1] = (min(start, span[0]), max(end, span[1]))
                return
        self.touched.append(span)

    def state(self, closed_until: int) -> dict[str, Any]:
        """All but the readings."""
        return {
            "devices": {name: device.state() for name, device in self.devices.items()},
            "touched": [[start, min(end, closed_until)] for start, end in self.touched],
            "decoder": dict(self.decoder.memory()),
            "faults": dict(self.faults),
            "clocks": {name: asdict(clock) for name, clock in self.clocks.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        for name, device in state["devices"].items():
            self.device(name).restore(device)
        self.touched = [(start, end) for start, end in state["touched"]]
        self.decoder.memory().update(state["decoder"])
        # Release 0.1.0 stored neither.
        self.faults = {name: (one[0], one[1]) for name, one in state.get("faults", {}).items()}
        self.clocks = {name: ClockWatch(**one) for name, one in state.get("clocks", {}).items()}


def _device_for(settings: InputSettings) -> Device:
    if settings.signal in POWER_SIGNALS:
        return RegisterDevice(settings) if settings.is_register else PowerDevice(settings)
    return AirDevice(settings) if settings.signal in ORDINARY_C else Device(settings)


def _clock_behind() -> SkipError:
    return SkipError("clock_behind", "the gateway's clock is behind the readings already taken")


def _key_of(settings: InputSettings) -> str:
    s = settings
    meaning = (s.signal, s.topic, s.format, s.field, sorted(s.tags.items()), s.unit, s.scale)
    return hashlib.sha256(repr((*meaning, s.time)).encode()).hexdigest()[:12]
