"""The inputs of thermostats. Beside making steps, they tell each zone's news to the control."""

import contextlib
from collections.abc import Callable
from typing import Literal, NamedTuple

from flexedge.config import SiteConfig
from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.signals import SETPOINT_RANGE_C, SETPOINT_SIGNALS
from flexedge.site.telemetry.device_time import EARLIEST_TIME, parse_stamp
from flexedge.site.telemetry.feed import Feed, ReadingListener
from flexedge.site.telemetry.formats.decoder import OFFLINE, ON_ARRIVAL, Sample
from flexedge.site.telemetry.formats.documents import parse_auto
from flexedge.site.telemetry.skips import SkipError
from flexedge.site.telemetry.values import split_number

#: `on` is any mode in which either set point may be in force.
ZoneMode = Literal["off", "cooling", "heating", "on"]

_MODES: dict[str, ZoneMode] = {
    **dict.fromkeys(("off", "0", "false", "unavailable", "unknown", "fan_only", "dry"), "off"),
    **dict.fromkeys(("heat", "heating", "emergency_heating"), "heating"),
    **dict.fromkeys(("cool", "cooling"), "cooling"),
}
_MODE_KEYS = ("system_mode", "hvac_mode", "mode")


class ZoneReading(NamedTuple):
    zone: str
    source: InputSettings
    arrival: float
    #: None if the message has none, or none that can be true.
    value_c: float | None = None
    mode: ZoneMode | None = None
    #: When the device is known to have been alive, or 0.
    alive_at: float = 0.0
    stamp: float | None = None
    #: False if the value names another unit than the settings, in which commands would be sent.
    in_own_unit: bool = True
    #: The device says that it has no such value now, as one with a range says of its single value.
    is_void: bool = False


ZoneListener = Callable[[ZoneReading], None]


def is_parked(setpoint_c: float) -> bool:
    return not SETPOINT_RANGE_C[0] < setpoint_c < SETPOINT_RANGE_C[1]


class ZoneFeed(Feed):
    """A set point, an indoor temperature or a mode."""

    def __init__(
        self,
        settings: InputSettings,
        config: SiteConfig,
        listener: ReadingListener | None,
        on_zone: ZoneListener | None,
    ) -> None:
        super().__init__(settings, config.zone, listener)
        self._config = config
        self._on_zone = on_zone
        self._arrived: float | None = None

    def newest(self) -> float | None:
        return super().newest() or self._arrived

    def take_untimed(self, message: Incoming) -> None:
        """With a wrong clock no step is made, but a person's set point must still be seen."""
        if self._on_zone and not self._is_a_command(message.topic):
            with contextlib.suppress(SkipError):
                for sample in self.decoder.decode(message):
                    self._on_zone(self._read(sample, message)._replace(alive_at=0.0, stamp=None))

    def _file(self, sample: Sample, message: Incoming, closed_until: int) -> None:
        settings = self.settings
        if self._is_a_command(message.topic):
            return
        reading = self._read(sample, message)
        # The control must also hear what makes no step, such as an echo with an old stamp.
        if self._on_zone and not message.was_held:
            self._on_zone(reading)
        if settings.signal == "hvac_mode":
            if reading.mode is None:
                raise SkipError("no_value", "the payload has no mode there")
            self._count(message, message.arrival, float(reading.mode != "off"))
        elif reading.value_c is None or self._is_in_force(reading, reading.value_c):
            super()._file(sample, message, closed_until)
        else:
            device = self.devices.get(sample[0])
            if device and not device.has_ended:
                self._touch(device.end(message.arrival, closed_until))
            self._count(message, message.arrival, reading.value_c)

    def _is_in_force(self, reading: ZoneReading, value_c: float) -> bool:
        """Whether it belongs in the site's mean."""
        if self.settings.signal not in SETPOINT_SIGNALS:
            return True
        is_off = reading.mode == "off" or is_parked(value_c)
        return not (is_off or self._config.events.excludes(reading.zone))

    def _count(self, message: Incoming, time: float, value: float) -> None:
        self._arrived = message.arrival
        super()._count(message, time, value)

    def _is_a_command(self, topic: str) -> bool:
        """A wide filter also matches the commands, whoever sends them. They are no zones."""
        return any(source.commands_another_on(topic) for source in self._config.input)

    def _read(self, sample: Sample, message: Incoming) -> ZoneReading:
        settings, (_, raw, unit, stamp, time_zone) = self.settings, sample
        reading = ZoneReading(settings.zone_of(message.topic), settings, message.arrival)
        if raw is OFFLINE:
            return reading
        if settings.signal == "hvac_mode":
            reading = reading._replace(mode=_mode_of(raw))
        elif raw is None and settings.field is None:
            reading = reading._replace(is_void=True)
        else:
            with contextlib.suppress(SkipError):
                value_c = self._convert(raw, unit)
                sent = split_number(raw)[0] if isinstance(raw, str) else raw
                is_own = isinstance(sent, int | float) and abs(settings.to_c(sent) - value_c) < 1e-6
                reading = reading._replace(value_c=value_c, in_own_unit=is_own)
            if settings.signal in SETPOINT_SIGNALS and settings.format == "auto":
                reading = reading._replace(mode=_mode_beside(message.payload))
        if stamp is not ON_ARRIVAL:
            with contextlib.suppress(SkipError):
                time = parse_stamp(stamp, time_zone or self._zone, message.arrival)
                if time >= EARLIEST_TIME:
                    time = min(time, message.arrival)
                    return reading._replace(alive_at=time, stamp=time)
        # A retained message may be from a dead device, unless that speaks only on change.
        is_dated = not message.retained or settings.hold_min
        has_news = reading.value_c is not None or reading.mode is not None
        return reading._replace(alive_at=message.arrival if is_dated and has_news else 0.0)


def _mode_of(raw: object) -> ZoneMode | None:
    if raw == "" or not isinstance(raw, str | int | float):
        return None
    return "off" if raw == 0 else _MODES.get(str(raw).strip().lower(), "on")


def _mode_beside(payload: bytes) -> ZoneMode | None:
    """The mode that a thermostat sends in the same message as its set point."""
    document = parse_auto(payload) if b'mode"' in payload else None
    said = (document.get(key) for key in _MODE_KEYS) if isinstance(document, dict) else ()
    return next((_mode_of(word) for word in said if isinstance(word, str)), None)
