"""Decides which signal each finding feeds, and which would count something twice."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

from pydantic import ValidationError

from flexedge.app.discover.finding import Finding, words_of
from flexedge.app.discover.survey import Survey
from flexedge.app.discover.thermostats.thermostat import FoundThermostat
from flexedge.app.discover.thermostats.zones import zone_findings
from flexedge.config.inputs import PLACEHOLDER, InputSettings
from flexedge.messages.topics import Incoming
from flexedge.signals import LOAD_SIGNALS, SETPOINT_SIGNALS
from flexedge.site.telemetry.feed import Feed, Reading, Skipped
from flexedge.site.telemetry.forecast_feed import ForecastFeed
from flexedge.site.telemetry.weather import WeatherForecast

# The signal of a load is the first whose pattern matches its topic or name.
_LOADS = {
    "hvac_kw": r"hvac|chillers?|ahu|rtu|vrf|vrv|heat ?pump|air ?con\w*|fan ?coil|cooling|heating",
    "ev_kw": r"ev|evse|wallbox|charger|charge ?point",
    "generation": r"pv|solar|inverter|pvinverter|generator|battery",
    "total_kw": r"mains?|grid|building|house|site|incomer|utility|dsmr|p 1|smart ?meter",
    "plug_kw": r"\w*plugs?|socket|outlet",
}
_SWITCHES = r"zigbee|switch|relay"
_OUTDOORS = r"out|outdoors?|outside|exterior|external|roof|weather|garden|oat|ecowitt"
_INDOORS = r"in|indoor\w*|inside|\w+inf|humidityin"
_READING_KEYS = ("topic", "format", "field", "unit", "time", "forecast", "zone", "hold_min")
_COMMAND_KEYS = ("command_topic", "command", "resolution")
_PHASE = r"[abc]|l [123]|phase"
_SHELLY = re.compile(r"(shellies/[^/]+)/(.*)/[^/]+|(.+)/(?:status/(\w+:\d+)|events/rpc)")


@dataclass
class Proposal:
    finding: Finding
    settings: InputSettings
    #: What it read while listening, in the signal's unit.
    value: float | None
    #: What a person should look at.
    doubts: list[str] = field(default_factory=list)
    #: Why it is switched off.
    left_out: str | None = None
    #: The keys that would let an event write to it.
    commands: dict[str, object] = field(default_factory=dict)


def propose(survey: Survey) -> list[Proposal]:
    proposals = [
        proposal
        for finding, message in survey.findings()
        for proposal in _proposal(finding, message, survey.zone)
    ]
    thermostats = survey.thermostats()
    by_device: dict[str, list[Proposal]] = defaultdict(list)
    for proposal in _apart_from(thermostats, proposals):
        by_device[_device_and_channel(proposal.finding)[0]].append(proposal)
    proposals = [kept for device in by_device.values() for kept in _once_each(device)]
    _settle_whole_building(proposals)
    for finding in zone_findings(thermostats):
        proposals += _proposal(finding, survey.last.get(finding.topic), survey.zone)
    _settle_setpoints(proposals)
    return proposals


def _apart_from(
    thermostats: list[FoundThermostat], proposals: list[Proposal]
) -> Iterator[Proposal]:
    """Without the guesses at a thermostat's own values. Its meter or motion sensor stays."""
    prefixes = tuple(one.prefix for one in thermostats if one.prefix)
    topics = {
        "setpoint_c": {setpoint.topic for one in thermostats for setpoint in one.all_setpoints()},
        "indoor_temp_c": {one.temperature.topic for one in thermostats if one.temperature},
    }
    for proposal in proposals:
        topic, own = proposal.finding.topic, topics.get(proposal.settings.signal)
        if own is None or not (topic in own or topic.startswith(prefixes)):
            yield proposal


def _says(pattern: str, *texts: str | None) -> bool:
    return bool(re.search(rf"\b({pattern})\b", " ".join(words_of(" ".join(filter(None, texts))))))


def _proposal(finding: Finding, message: Incoming | None, zone: tzinfo) -> Iterator[Proposal]:
    signal, doubts = _signal(finding)
    if signal is None:
        return
    try:
        settings = InputSettings.model_validate(
            {
                "signal": "total_kw" if signal == "generation" else signal,
                "tags": dict(finding.tags),
                **{key: getattr(finding, key) for key in _READING_KEYS},
            }
        )
    except ValidationError:
        return
    outcome = _try(settings, message, zone) if message and signal != "hvac_mode" else None
    if isinstance(outcome, Skipped) and outcome.reason == "not_a_number":
        return
    if isinstance(outcome, Skipped):
        doubts.append(f"its last message was skipped: {outcome.detail}")
    if finding.unit_is_guessed:
        doubts.append("the unit is a guess")
    value = outcome.value if isinstance(outcome, Reading) else None
    if signal == "indoor_temp_c" and value is not None and not 12 < value < 35:
        doubts.append("this may not be the air of a room")
    proposal = Proposal(finding, settings, value, doubts)
    if finding.template:
        proposal.left_out = f"write `field` and `scale` for the template {finding.template}"
    elif signal == "generation":
        proposal.left_out = "it looks like generation, which the grid meter already nets out"
    elif finding.command_topic:
        _add_commands(proposal)
    elif isinstance(outcome, Skipped) and outcome.reason == "out_of_range":
        proposal.left_out = "its value cannot be true of this signal"
    yield proposal


def _add_commands(proposal: Proposal) -> None:
    finding = proposal.finding
    keys = {key: value for key in _COMMAND_KEYS if (value := getattr(finding, key))}
    with contextlib.suppress(ValidationError):
        InputSettings.model_validate(proposal.settings.model_dump() | keys)
        # A `{zone}` in a device's own topic would be filled in, and so name another topic.
        if not PLACEHOLDER.search(finding.command_topic or ""):
            proposal.commands = keys
    if not proposal.commands:
        proposal.doubts.append("it can only be read, since its command is not one to send")


def _signal(finding: Finding) -> tuple[str | None, list[str]]:
    if finding.zone:
        return finding.kind, list(finding.doubts)
    texts = (finding.topic, finding.name, finding.part, finding.field)
    if finding.kind in ("power", "energy"):
        if named := next((s for s, pattern in _LOADS.items() if _says(pattern, *texts)), None):
            return named, []
        guess = "plug_kw" if _says(_SWITCHES, *texts) else "total_kw"
        return guess, ["the signal is a guess: hvac_kw, total_kw, plug_kw or ev_kw"]
    is_outdoors = finding.is_weather or _says(_OUTDOORS, *texts)
    is_outdoors = is_outdoors and not _says(_INDOORS, finding.name)
    if finding.kind == "temperature":
        return ("outdoor_temp_c" if is_outdoors else "indoor_temp_c"), []
    if finding.kind in ("humidity_pct", "dew_point_c") and not is_outdoors:
        return None, []
    return finding.kind, []


def _try(settings: InputSettings, message: Incoming, zone: tzinfo) -> Reading | Skipped | None:
    outcomes: list[Reading | Skipped] = []
    feed = (
        ForecastFeed(settings, zone, outcomes.append, WeatherForecast())
        if settings.forecast
        else Feed(settings, zone, outcomes.append)
    )
    feed.take(message._replace(retained=False), 0)
    return outcomes[0] if outcomes else None


def _device_and_channel(finding: Finding) -> tuple[str, str]:
    """Which device and channel a finding is from, since one device may use several topics.

    A Shelly repeats its values on several, and a device that sends bare values has one for each.
    """
    if shelly := _SHELLY.fullmatch(finding.topic):
        return shelly[1] or shelly[3], shelly[2] or shelly[4] or finding.part
    if finding.format in ("sparkplug", "senml"):
        return f"{finding.topic} {(finding.field or '').rpartition('/')[0]}", ""
    if finding.field in (None, "value") and not finding.template:
        named = re.sub(r"/(state|value)$", "", finding.topic)
        parent, _, last = named.rpartition("/")
        is_measure = _says("power|energy|total|electricity", last) and not any(
            _says(pattern, last) for pattern in _LOADS.values()
        )
        if is_measure and not parent.endswith("sensor"):
            return re.sub(r"/L[123]$", "", parent), ""
    return f"{finding.topic} {finding.part}", ""


def _once_each(device: list[Proposal]) -> list[Proposal]:
    """Keep one input per signal and channel of a device, or all its phases if it has no total.

    Power is preferred to an energy register.
    """
    kinds = {p.finding.kind for p in device if not p.left_out}
    best: dict[object, list[Proposal]] = {}
    for proposal in device:
        finding = proposal.finding
        if finding.kind == "energy" and "power" in kinds:
            continue
        is_meter = kinds & {"power", "energy"} and "setpoint_c" not in kinds
        if proposal.settings.signal == "indoor_temp_c" and is_meter:
            continue  # A meter reports its own temperature, not the room's.
        place = (proposal.settings.signal, finding.forecast, _device_and_channel(finding)[1])
        best.setdefault(place, []).append(proposal)
    kept = []
    for rivals in best.values():
        rivals.sort(key=_rank)
        adds_up = rivals[0].finding.kind in ("power", "energy") and _rank(rivals[0])[1]
        kept += [p for p in rivals if _rank(p) == _rank(rivals[0])] if adds_up else rivals[:1]
    return kept


def _rank(proposal: Proposal) -> tuple[bool, bool, bool, bool]:
    finding = proposal.finding
    texts = (finding.field or finding.name, finding.topic.split("/")[-2:][0])
    is_load = finding.kind in ("power", "energy")
    is_part = is_load and (_says(_PHASE, *texts) or _says("(delivered|tariff) [0-9]", finding.name))
    is_partial_update = finding.topic.endswith("/events/rpc")
    return bool(proposal.left_out), is_part, is_partial_update, proposal.settings.unit == "degF"


def _settle_whole_building(proposals: list[Proposal]) -> None:
    """Inputs of one signal add up, so only one meter can be the whole building's."""
    sizes: dict[str, float] = defaultdict(float)
    totals = [p for p in proposals if p.settings.signal == "total_kw" and not p.left_out]
    named = [p for p in totals if _signal(p.finding) == ("total_kw", [])]
    for proposal in named or totals:
        is_power = proposal.finding.kind == "power"
        size = abs(proposal.value or 0) if is_power else 0
        sizes[_device_and_channel(proposal.finding)[0]] += size
    main = max(sizes, key=lambda device: sizes[device], default=None)
    for proposal in totals:
        if _device_and_channel(proposal.finding)[0] != main:
            proposal.left_out = "it would be added to another total_kw. If it is HVAC, say hvac_kw"


def _settle_setpoints(proposals: list[Proposal]) -> None:
    """One input of `setpoint_c` would stand for the whole site, in place of all the zones."""
    if any(p.settings.signal in SETPOINT_SIGNALS and not p.left_out for p in proposals):
        for proposal in proposals:
            if proposal.settings.signal == "setpoint_c" and not proposal.left_out:
                proposal.left_out = (
                    "it would replace the zones' set points. "
                    "If it is a zone's, say cooling_setpoint_c or heating_setpoint_c"
                )


def has_load(proposals: list[Proposal]) -> bool:
    return any(p.settings.signal in LOAD_SIGNALS and not p.left_out for p in proposals)
