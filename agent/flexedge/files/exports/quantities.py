"""Finds the unit in a heading."""

import re

from flexedge.config.units import UNITS, unit_named
from flexedge.files.tables.cells import folded
from flexedge.files.tables.words import TEMPERATURE, words_of

_PREFIXES = {"": "", "kilo": "k", "mega": "M"}
_SPELT_OUT = re.compile(
    r"\b(kilo|mega|) ?(?:watts?|vatios?)( ?(?:hours?|stunden?|uur|heures?|hora))?\b"
)
_LOADS = {"w": "W", "kw": "kW", "mw": "MW", "wh": "Wh", "kwh": "kWh", "mwh": "MWh"}
_CYRILLIC = {"квт ч": "kwh", "квтч": "kwh", "квт": "kw"}
_OTHERS = re.compile(
    r"[km]?va(?:rh?|h)?|m3|ft3|[cm]cf|therms?|gal|gallons|lit(?:er|re)s?|[mg]j|hz|%"
)
# Single letters are units only where they stand in brackets or alone.
_MARKED = (
    (re.compile(r"[°º] ?c\b|deg ?c\b|celsius"), "degC"),
    (re.compile(r"[°º] ?f\b|deg ?f\b|fahrenheit"), "degF"),
    (re.compile(r"\bw/m2"), "W/m2"),
    (re.compile(r"\bm/s\b"), "m/s"),
    (re.compile(r"\bkm/h\b"), "km/h"),
    (re.compile(r"\bmph\b"), "mph"),
    (re.compile(r"(?:\b(?:c|ct|p|g|kg|kr|eur|usd)|[€$£]) ?/ ?[km]wh|\bper [km]wh"), "per kWh"),
)
_LETTER = re.compile(r"(?:^|[(\[])([avl])(?:$|[)\]])")


def unit_in(label: str) -> str:
    """A name in `UNITS`, the spelling of some other unit, or "" if there is none."""
    text = folded(label[:300])
    for pattern, unit in _MARKED:
        if pattern.search(text):
            return unit
    spelt = _SPELT_OUT.sub(
        lambda m: f"{_PREFIXES[m[1]]}w{'h' * bool(m[2])}".lower(), " ".join(words_of(label))
    )
    for spelling, short in _CYRILLIC.items():
        spelt = spelt.replace(spelling, short)
    words = re.sub(r"\b(?:([km]) ?)?w(?: ?(h))?\b", r"\1w\2", spelt).split()
    loads = {_LOADS[word] for word in words if word in _LOADS}
    if re.search(r"\bmWh?\b", label):
        return "mW"
    if loads:
        # Beside another unit, W may be a building's wing. Any other two units are ambiguous.
        loads = loads - {"W"} or loads
        return loads.pop() if len(loads) == 1 else ""
    letter = _LETTER.search(text)
    return next(filter(_OTHERS.fullmatch, words), letter[1].upper() if letter else "")


def degrees_in(label: str) -> str:
    """The scale that a temperature's label gives by a bare letter, as in "Temp F", or ""."""
    marked = re.search(r"(?:^|[(\[])([cfk])(?:$|[)\]])", folded(label))
    last = re.search(r"(?:[\W_](?=.$)|temp(?:eratur[ae]?)?[\W_]*)([cf])(?![a-z])", folded(label))
    letter = marked or (last if label in TEMPERATURE else None)
    return unit_named(letter[1]) or "" if letter else ""


def is_energy(unit: str) -> bool:
    return unit in UNITS and UNITS[unit].quantity == "energy"


def is_load(unit: str) -> bool:
    return unit in UNITS and UNITS[unit].quantity in ("power", "energy")
