"""What the name of a value says about its kind and its unit."""

import re

from flexedge.app.discover.finding import Kind, words_of

_NEVER = re.compile(
    r"\b(max|min|limit|threshold|alarm|offset|calibration|timeout|delay|sensitivity|unit|"
    r"today|yesterday|period|minute|daily|factor|pf|reactive|apparent|aprt|ret|returned|export|"
    r"outage|behavior|tx|rssi|battery|cpu|chip|esp|device|internal|color|feels|gust|dir|deg|"
    r"direction|chill|soil|water|supply|return|flow|exhaust|start|mode|source|status)\b"
)
_KINDS: tuple[tuple[Kind, str], ...] = (
    ("setpoint_c", r"\b(setpoint|set point|target (temp|temperature|t))\b"),
    ("dew_point_c", r"\b(dew ?point|dewptf?)\b"),
    ("temperature", r"\b(temp|temperature|(indoor)?temp(in)?[fc]|t [cf])\b"),
    ("humidity_pct", r"\b(humidity(in)?|rh)\b"),
    ("solar_wm2", r"\b((solar)?radiation|irradiance|ghi)\b"),
    ("wind_ms", r"\b(wind ?speed(mph)?|wind avg)\b"),
    ("occupancy", r"\b(occupancy|occupied|presence|people|motion)\b"),
    ("energy", r"\b(a?energy|k?wh|k wh|total act|electricity delivered)\b(?! power)"),
    ("power", r"\b(a?power|watts?|k ?w|w$|currently delivered)\b"),
)
_UNITS: dict[Kind, tuple[tuple[str, str], ...]] = {
    "power": (("kW", r"\b(k ?w|currently delivered)\b"), ("W", r"\b(w|watts?|apower|act)\b")),
    "energy": (("kWh", r"\b(k ?wh|delivered)\b"), ("Wh", r"\b(wh|aenergy|act)\b")),
    "temperature": (("degF", r"(\b|temp(in)?|dewpt)f$"), ("degC", r"(\b|temp(in)?)c$")),
    "wind_ms": (("mph", r"mph$"), ("km/h", r"\b(km h|kmh|kph)$"), ("m/s", r"\b(m s|ms|mps)$")),
    "humidity_pct": (("%", ""),),
    "solar_wm2": (("W/m2", ""),),
}
#: Units for device families whose messages state none, by the start of the topic.
_FAMILY_UNITS: dict[Kind, tuple[tuple[str, str], ...]] = {
    "power": (("W", r"(shellies|zigbee2mqtt|tele|N)/"),),
    "energy": (
        ("Wmin", r"shellies/.*/energy$"),
        ("Wh", r"shellies/"),
        ("kWh", r"(zigbee2mqtt|tele|N)/"),
    ),
    "temperature": (("degC", r"zigbee2mqtt/"),),
}
_TEMPERATURES = ("temperature", "setpoint_c", "dew_point_c")


def is_excluded(name: str) -> bool:
    """Whether it names a setting, a statistic, or something other than the building."""
    return bool(_NEVER.search(" ".join(words_of(name))))


def kind_of(name: str) -> Kind | None:
    if is_excluded(name):
        return None
    text = " ".join(words_of(name))
    return next((kind for kind, pattern in _KINDS if re.search(pattern, text)), None)


def unit_of(kind: Kind, name: str, topic: str, value: float) -> tuple[str | None, bool]:
    """The unit, and whether it is only a guess."""
    family: Kind = "temperature" if kind in _TEMPERATURES else kind
    text = " ".join(words_of(name))
    for unit, pattern in _UNITS.get(family, ()):
        if re.search(pattern, text):
            return unit, False
    for unit, pattern in _FAMILY_UNITS.get(family, ()):
        if re.match(pattern, topic):
            return unit, False
    if family == "temperature":
        return ("K", False) if value > 200 else ("degF" if value > 45 else "degC", True)
    guess = {"power": "W", "energy": "kWh", "wind_ms": "m/s"}.get(family)
    return guess, guess is not None
