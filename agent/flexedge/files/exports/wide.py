"""Turns a row per day, with a column per interval, into a row per interval."""

import re
from array import array
from collections import defaultdict
from dataclasses import replace

import numpy as np

from flexedge.files.exports.blocks import Block
from flexedge.files.exports.columns import Column
from flexedge.files.exports.time_columns import PER_DAY
from flexedge.files.tables.dates import has_clock, split_range

_WHEN = re.compile(r"\d(?:.*\d)?(?: ?[ap]\.?m\b\.?)?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?<![\d:+-])(?!00?:00|12:00[:.0 ]*[aA])\d\d?:\d\d")
_FEWEST = 12


def to_long_form(block: Block) -> Block:
    """The block with a row per interval if it has a row per day, and else unchanged."""
    if any(_TIME_OF_DAY.search(cell) for cell in block.columns[block.anchor].sample):
        return block
    stem, slots = _slots(block)
    if not slots:
        return block
    # Drop other numeric columns: a daily total or interval count would be taken for a series.
    kept = [
        column
        for place, column in enumerate(block.columns)
        if place == block.anchor or not (column in slots or column.is_numeric)
    ]
    names = list(slots.values())
    columns = [Column(column.title, column.more) for column in kept]
    when, values = Column("time"), Column(stem or "intervals", next(iter(slots)).more)
    days = []
    done = 0
    for chunk in zip(*(column.chunks() for column in (*slots, *kept)), strict=True):
        grid = np.array(chunk[: len(slots)], dtype=object).T
        rows, places = np.nonzero(grid != "")
        values.extend(grid[rows, places].tolist())
        when.extend([names[place] for place in places])
        for column, cells in zip(columns, chunk[len(slots) :], strict=True):
            column.extend([cells[row] for row in rows])
        days.append(rows + done)
        done += len(grid)
    day_of = np.concatenate(days)
    if not len(day_of):
        return block
    return replace(
        block,
        columns=[*columns, when, values],
        anchor=kept.index(block.columns[block.anchor]),
        lines=array("i", np.asarray(block.lines)[day_of].tobytes()),
        sections=[(int(day_of.searchsorted(row)), n, notes) for row, n, notes in block.sections],
        was_wide=True,
    )


def _slots(block: Block) -> tuple[str, dict[Column, str]]:
    """The words that the interval columns share, and the time or the number of each."""
    if not any(column.title for column in block.columns):
        numeric = [c for c in block.columns[block.anchor + 1 :] if c.is_numeric]
        numbered = {column: str(number) for number, column in enumerate(numeric, 1)}
        return "", numbered if len(numeric) in PER_DAY else {}
    families: dict[str, dict[Column, str]] = defaultdict(dict)
    for column in block.columns:
        if match := _WHEN.search(column.title):
            families[_WHEN.sub("", column.title).strip()][column] = match[0]
    for stem, slots in families.items():
        names = list(slots.values())
        if len(names) >= _FEWEST and all(has_clock(split_range(name)[0]) for name in names):
            return stem, slots
        is_day = any(count <= len(names) <= count * 25 // 24 for count in PER_DAY)
        has_times = any(column.mostly(has_clock) for column in block.columns if column not in slots)
        if is_day and all(map(str.isdecimal, names)) and not has_times:
            return stem, slots
    return "", {}
