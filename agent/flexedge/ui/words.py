"""Numbers, times and the payloads' keywords, formatted for people."""

from datetime import datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

from flexedge.config import SiteConfig
from flexedge.messages.status import InputReport, Status, ZoneReport
from flexedge.timeline.grid import DAY_S, HOUR_S, MINUTE_S

UNKNOWN = "–"
#: The space between a number and its unit, at which no line breaks.
TIE = "\N{NO-BREAK SPACE}"

SIGNALS = {
    "hvac_kw": "HVAC load",
    "total_kw": "Whole load",
    "plug_kw": "Plug load",
    "ev_kw": "Vehicle charging",
    "outdoor_temp_c": "Outdoor temperature",
    "humidity_pct": "Humidity",
    "dew_point_c": "Dew point",
    "solar_wm2": "Sunshine",
    "wind_ms": "Wind",
    "occupancy": "Occupancy",
    "indoor_temp_c": "Indoor temperature",
    "setpoint_c": "Set point",
    "price": "Price",
    "cooling_setpoint_c": "Cooling set point",
    "heating_setpoint_c": "Heating set point",
    "hvac_mode": "Thermostat mode",
}
ZONE_STATES = {
    "stuck": "It has not gone back. Set it by hand, and check its commands.",
    "unsafe_name": "Its name cannot go into a command. Rename it.",
    "wrong_unit": "It reports in another unit than `unit`, so it is not written to.",
    "silent": "It has not reported lately, so it is not written to.",
    "overridden": "Someone or its schedule has set it, so it is left alone.",
    "released": "It left the comfort band, and was given back.",
    "moving": "Waiting for it to move",
    "returning": "Waiting for it to go back",
    "moved": "Moved",
    "no_room": "The comfort band leaves it no room.",
    "normal": "Normal",
    "off": "Off, or in the other mode",
    "excluded": "Excluded",
    "read_only": "Only read",
}
ZONE_FAULTS = ("stuck", "unsafe_name", "wrong_unit", "silent")
BASES = {
    "events": "measured events",
    "peers": "tests in similar buildings",
    "physics": "a thermal model alone; a few test events will narrow it",
}
ABSENCES = {
    "offline": "Offline",
    "expired": "Its last offer has expired",
    "no_offer": "No offer yet",
    "counted_elsewhere": "Counted through another aggregator",
    "loop": "Left out: it counts this fleet as its own member",
}


def figure(value: float | None) -> str:
    """About three significant digits, since a forecast is no more precise than that."""
    if value is None:
        return UNKNOWN
    decimals = 0 if abs(value) >= 99.95 else 2 if 0.005 <= abs(value) < 0.995 else 1
    rounded = round(value, decimals)
    return f"{rounded:,.{decimals}f}".replace("-", "−") if rounded else "0"


def span(least: float, most: float) -> str:
    ends = figure(least), figure(most)
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{100 * share:.0f}{TIE}%"


def odds(level: float) -> str:
    """How often a central interval's lower bound is reached: at 0.9, "19 times in 20"."""
    share = Fraction((1 + level) / 2).limit_denominator(200)
    return f"{share.numerator} times in {share.denominator}"


def risk(key: str) -> str:
    """What an envelope's risk level plans for."""
    return (
        "the average case" if float(key) == 1 else f"the worst {100 * float(key):g}{TIE}% of cases"
    )


def length(seconds: float) -> str:
    """Exact to the minute."""
    hours, minutes = divmod(round(seconds / MINUTE_S), 60)
    parts = [f"{hours}{TIE}h"] * bool(hours) + [f"{minutes}{TIE}min"] * bool(minutes or not hours)
    return " ".join(parts)


def age(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    for unit_s, unit in ((DAY_S, "days"), (HOUR_S, "h"), (MINUTE_S, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds // unit_s:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(time: float, now: float, zone: ZoneInfo) -> str:
    """A local time, with its day as one would say it at `now`."""
    local, today = datetime.fromtimestamp(time, zone), datetime.fromtimestamp(now, zone)
    near = {-1: "yesterday", 0: "today", 1: "tomorrow"}.get((local.date() - today.date()).days)
    year = "" if local.year == today.year else f" {local.year}"
    return f"{near or f'{local:%a} {local.day} {local:%b}{year}'} {local:%H:%M}"


def suspicion(signal: str, cause: str) -> str:
    return f"{SIGNALS.get(signal, signal)}: {cause}."


def zone_state(report: ZoneReport) -> str:
    by = f" by {report.offset_c:+.1f}{TIE}°C".replace("-", "−") if report.state == "moved" else ""
    return ZONE_STATES[report.state] + by


def input_names(config: SiteConfig, status: Status) -> list[str]:
    """A display name for each input in `status`. Only the settings say which are forecasts."""
    forecasts = {(source.signal, source.topic) for source in config.input if source.forecast}
    forecasts -= {(source.signal, source.topic) for source in config.input if not source.forecast}
    return [
        SIGNALS.get(r.signal, r.signal) + " forecast" * ((r.signal, r.topic) in forecasts)
        for r in status.inputs
    ]


def input_trouble(report: InputReport) -> tuple[str, str] | None:
    """What is wrong with an input and what to do, or None if nothing is."""
    if report.age_s is None:
        cure = (
            "Messages arrive but cannot be used. Run `flexedge check` to see what to change."
            if report.skipped
            else "If its device should have spoken by now, check that it is on and sends to this "
            "topic. `flexedge discover` lists the topics in use."
        )
        return report.problem or "no reading yet", cure
    if report.problem is None:
        return None
    return report.problem, (
        "Check the device's power, battery and network, and restart it. If it was renamed or "
        "updated, run `flexedge check` and correct its `[[input]]`."
    )
