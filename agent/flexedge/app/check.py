"""The checks of `flexedge check`. Each returns what it found, or raises InputError."""

import contextlib
import ctypes
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from flexedge.app.check_broker import check_broker
from flexedge.app.check_zones import check_zones
from flexedge.config import SiteConfig
from flexedge.config.broker import BrokerSettings
from flexedge.config.inputs import InputSettings
from flexedge.errors import InputError
from flexedge.files.model import load_model
from flexedge.messages.topics import covers
from flexedge.runtime.mqtt.client import listen
from flexedge.runtime.mqtt.link import LinkName
from flexedge.runtime.storage.database import FILE_NAME, check_state, reading
from flexedge.signals import LOAD_SIGNALS, POWER_SIGNALS, SETPOINT_SIGNALS
from flexedge.site.control.thermostats import ZoneController
from flexedge.site.events.log import EventLog
from flexedge.site.telemetry.feed import Reading, Skipped
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.timeline.stamps import iso

# The start of 2026. No release is older, so a clock that reads less is wrong.
_RELEASED = 1_767_225_600
_TIME_ERROR = 5
_TIMEX_BYTES = 512
_LAGGING_S = 1800
# These skips do not mean wrong settings: the device has not yet sent a usable reading.
_HARMLESS_SKIPS = {"retained", "no_value", "unknown_alias", "duplicate"}


class CheckResult(NamedTuple):
    level: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str


def check_site(config: SiteConfig, listen_s: float) -> Iterator[CheckResult]:
    yield _try("settings", lambda: _settings(config))
    yield from (CheckResult("warn", "settings", doubt) for doubt in _doubts(config))
    yield _try("model", lambda: f"{load_model(config.forecast.model).card.name} loads and runs")
    yield _try("state", lambda: check_state(config.site.state_dir))
    yield _clock(config, time.time())
    if config.weather:
        from flexedge.app.weather import check_weather

        for level, text in check_weather(config.weather, time.time()):
            yield CheckResult(level, "weather", text)
    brokers: dict[LinkName, BrokerSettings | None] = {
        "broker": config.broker,
        "uplink": config.uplink,
    }
    reached = set()
    for name, settings in brokers.items():
        try:
            for level, text in check_broker(config, name, settings) if settings else ():
                reached.add(name)
                yield CheckResult(level, name, text)
        except InputError as error:
            yield CheckResult("FAIL", name, str(error))
    if "broker" in reached and listen_s and config.input:
        try:
            yield from _inputs(config, listen_s)
        except InputError as error:
            yield CheckResult("FAIL", "inputs", str(error))


def _try(subject: str, test: Callable[[], str]) -> CheckResult:
    try:
        return CheckResult("ok", subject, test())
    except InputError as error:
        return CheckResult("FAIL", subject, str(error))


def _settings(config: SiteConfig) -> str:
    signals = {source.signal for source in config.input}
    load = next((signal for signal in LOAD_SIGNALS if signal in signals), None)
    if load is None:
        raise InputError("no meter. Add an [[input]] for hvac_kw or total_kw.")
    return f"{config.site.id} forecasts {load} in steps of {config.site.step_min} min"


def _doubts(config: SiteConfig) -> Iterator[str]:
    for (i, one), (j, other) in itertools.combinations(enumerate(config.input, 1), 2):
        if one.signal != other.signal:
            continue
        if one.forecast and other.forecast:
            yield f"inputs {i} and {j} both forecast {one.signal}, and take turns. Keep one."
        elif one.signal in (*POWER_SIGNALS, "occupancy") and _read_the_same(one, other):
            yield f"inputs {i} and {j} seem to read the same device, and are added up. Keep one."
    has_sensor = any(s.signal == "outdoor_temp_c" and not s.forecast for s in config.input)
    if not has_sensor and not config.weather:
        yield "no input is outdoor_temp_c. Add one, or [weather]: the offers rest on it."


def _read_the_same(one: InputSettings, other: InputSettings) -> bool:
    meet = covers(one.topic, other.topic) or covers(other.topic, one.topic)
    same_value = (one.field, one.tags) == (other.field, other.tags)
    return meet and (same_value or one.is_register != other.is_register)


def _clock(config: SiteConfig, now: float) -> CheckResult:
    said = f"it says {iso(int(now))}"
    cure = "Set it, and turn on a time service: timedatectl set-ntp true"
    if now < _RELEASED:
        return CheckResult("FAIL", "clock", f"{said}, which is long past. {cure}")
    if now < (newest := _newest_step(config)):
        return CheckResult(
            "FAIL", "clock", f"{said}, but a step of {iso(newest)} is stored. {cure}"
        )
    if _is_unsynchronised():
        return CheckResult("warn", "clock", f"{said}, and no time service keeps it. {cure}")
    return CheckResult("ok", "clock", said)


def _newest_step(config: SiteConfig) -> int:
    path = config.site.state_dir / FILE_NAME
    with contextlib.suppress(InputError, OSError):  # The state check reports these.
        if path.exists():
            with reading(path) as db:
                if db.table("steps").exists():
                    return int(db.execute("select max(start) from steps").fetchone()[0] or 0)
    return 0


def _is_unsynchronised() -> bool:
    """Asks the kernel. With every field zero, adjtimex only reads."""
    if sys.platform != "linux":
        return False
    return bool(
        ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) == _TIME_ERROR
    )


def _inputs(config: SiteConfig, listen_s: float) -> Iterator[CheckResult]:
    """Listens until each input has given a reading; with zones, until the time is up."""
    controller = ZoneController(config, EventLog(0))
    zones = Telemetry(config, WeatherForecast(), on_zone=controller.hear)
    has_zones = any(source.signal in SETPOINT_SIGNALS for source in config.input)
    heard: list[list[tuple[Reading | Skipped, float]]] = [[] for _ in config.input]
    outcomes: list[Reading | Skipped] = []
    telemetries = [
        Telemetry(
            config.model_copy(update={"input": (source,)}), WeatherForecast(), outcomes.append
        )
        for source in config.input
    ]
    waiting = dict(enumerate(telemetries))
    topics = sorted({topic for telemetry in telemetries for topic in telemetry.topics()})
    for message in listen(config.broker, topics, listen_s):
        zones.take(message)
        for place, telemetry in list(waiting.items()):
            outcomes.clear()
            telemetry.take(message)
            if own := [(o, message.arrival) for o in outcomes if o.signal]:
                heard[place] = own
            if any(isinstance(outcome, Reading) for outcome in outcomes):
                del waiting[place]
        if not waiting and not has_zones:
            break
    for number, (source, last) in enumerate(zip(config.input, heard, strict=True), 1):
        level, text = _judge(source, last, listen_s)
        yield CheckResult(level, f"input {number}", f"{source.signal} on {source.topic}: {text}")
    for level, text in check_zones(config, controller, time.time()):
        yield CheckResult(level, "zones", text)


def _judge(
    source: InputSettings, heard: list[tuple[Reading | Skipped, float]], listen_s: float
) -> tuple[Literal["ok", "warn", "FAIL"], str]:
    if not heard:
        return (
            "warn",
            f"nothing came in {listen_s:g} s. Check `topic`, or wait longer with --seconds.",
        )
    last, arrival = heard[-1]
    readings = [outcome for outcome, _ in heard if isinstance(outcome, Reading)]
    if isinstance(last, Skipped) and not readings:
        text = f"{last.detail} ({last.reason}). `flexedge readings` shows each message."
        return ("warn" if last.reason in _HARMLESS_SKIPS else "FAIL"), text
    newest = max(readings, key=lambda outcome: outcome.time)
    if source.forecast:
        return "ok", f"a forecast up to {iso(int(newest.time))}"
    text = f"read {newest.value:g}{' kWh' if source.is_register else ''}"
    if (age_s := arrival - newest.time) > _LAGGING_S:
        return "warn", f"{text}, stamped {age_s / 60:.0f} min ago. Check its clock and time zone."
    return "ok", text
