"""Columns that speak about another column's values: their unit, or their status."""

import re
from collections.abc import Callable

import numpy as np

from flexedge.arrays import Bools
from flexedge.files.exports.columns import Column
from flexedge.files.exports.quantities import unit_in
from flexedge.files.tables import words
from flexedge.files.tables.cells import folded, key

# BACnet's flags are in alarm, fault, overridden and out of service; the second spoils the value.
_BACNET_FAULT = re.compile(r"(?:[tf01]|true|false)_(?:t|1|true)(?:_(?:[tf01]|true|false)){2}")
#: OPC's quality codes: this one is good, and those under a third of it are bad.
_OPC_GOOD = 192


def is_unit_column(column: Column) -> bool:
    if column.is_numeric or not column.sample:
        return False
    is_spelt = all(len(text) < 5 and len(unit_in(text)) > 1 for text in column.sample)
    return is_spelt or column.title in words.UNIT


def bad_rows(column: Column) -> Bools | None:
    """The rows that a status column disowns, or None if it is no such column."""
    is_named = column.title in words.STATUS
    if column.is_numeric and (not is_named or unit_in(column.heading)):
        return None
    if not (labels := column.labels()):
        return None
    texts, codes = labels
    has_good = any(map(words.GOOD.make_up, texts))
    if not (is_named or has_good) or any(map(words.RUNNING.make_up, texts)):
        return None
    # A database writes NULL for a status that was never set.
    texts = [text if has_good or folded(text) != "null" else "" for text in texts]
    bad = np.array(list(map(_judge(column.title, texts), texts)))
    return bad[codes] if bad.any() or (is_named and not column.is_numeric) else None


def _judge(title: str, texts: list[str]) -> Callable[[str], bool]:
    if str(_OPC_GOOD) in texts:
        return lambda text: text.isdecimal() and float(text) < _OPC_GOOD / 3
    if words.BAD.make_up(title) and "0" in texts:
        return lambda text: text not in ("", "0")
    if words.GOOD.make_up(title) and title in words.STATUS:
        return lambda text: folded(text) == "0" or words.NOT.make_up(text) or text in words.BAD
    # "No fault" is good, and "not reliable" is bad.
    return lambda text: (
        text in words.NO_DATA
        or bool(_BACNET_FAULT.fullmatch(key(text)))
        or text in (words.GOOD if text in words.NOT else words.BAD)
    )


def owners(
    companions: list[Column], numeric: list[Column], columns: list[Column]
) -> dict[Column, list[Column]]:
    """The numeric columns that each companion is about: by name, else by place, else all."""
    places = {column: place for place, column in enumerate(columns)}
    at = [places[companion] for companion in companions]
    first, last = min(at, default=0), max(at, default=0)
    alternate = any(first < places[column] < last for column in numeric)
    follow = any(places[column] < first for column in numeric)
    said = {column: set(words.words_of(column.heading)) for column in numeric}
    found = {}
    for companion in companions:
        name = set(words.UNIT.removed_from(words.STATUS.removed_from(companion.heading)).split())
        most = max((len(name & said[column]) for column in numeric), default=0)
        about = [column for column in numeric if len(name & said[column]) == most]
        side = [column for column in about if (places[column] < places[companion]) == follow]
        found[companion] = (side[-1:] if follow else side[:1]) if alternate and side else about
    return found
