"""Parts tables that stand side by side, each with times of its own."""

from array import array
from dataclasses import replace

import numpy as np

from flexedge.errors import InputError
from flexedge.files.exports.blocks import MAX_BLOCKS, Block
from flexedge.files.exports.columns import Column
from flexedge.files.tables import words
from flexedge.files.tables.dates import has_clock, has_date
from flexedge.files.tables.numbers import mark_shown


def split_tables(block: Block) -> list[Block]:
    columns, anchors = block.columns, [block.anchor]
    numeric = [place for place, column in enumerate(columns) if column.is_numeric]
    for place in range(block.anchor + 2, max(numeric, default=0)):
        if _opens_table(block, place) and any(anchors[-1] < other < place for other in numeric):
            anchors.append(place)
    if len(anchors) == 1:
        return [block]
    if len(anchors) > MAX_BLOCKS:
        raise InputError(f"{block.name}: over {MAX_BLOCKS} tables. Export just one.")
    # A short table may not show the decimal mark by itself.
    block = replace(block, mark=mark_shown(cell for column in columns for cell in column.sample))
    # Columns left of the first table's dates repeat in the others, or else are common to all.
    lead = [column.title for column in columns[: block.anchor]]
    repeats = all([c.title for c in columns[a - len(lead) : a]] == lead for a in anchors)
    common = [] if repeats else columns[: block.anchor]
    firsts = [anchor - len(lead) * repeats for anchor in anchors]
    ends = [*firsts[1:], len(columns)]
    return [_table(block, common + columns[a:b]) for a, b in zip(firsts, ends, strict=True)]


def _opens_table(block: Block, place: int) -> bool:
    first, column = block.columns[block.anchor], block.columns[place]
    if not column.sample:
        return False
    if column.title == first.title and column.title:
        return True
    if not column.mostly(has_date):
        return False
    before = block.columns[place - 1]
    if not before.title and not before.sample:
        return True
    # "Chiller time" after "Boiler time" opens a table; "End time" after "Start time" does not.
    own, usual = ({w for w in words.words_of(c.title) if w in words.TIME} for c in (column, first))
    return own == usual and column.mostly(has_clock) and 2 * len(column.sample) > len(first.sample)


def _table(block: Block, columns: list[Column]) -> Block:
    """The rows in which these columns have a date, as the tables may differ in length."""
    dated = np.array([bool(cell) for cells in columns[block.anchor].chunks() for cell in cells])
    rows = np.flatnonzero(dated)
    return replace(
        block,
        columns=[column.only(dated) for column in columns],
        lines=array("i", np.asarray(block.lines)[rows].tobytes()),
        sections=[(int(rows.searchsorted(row)), n, notes) for row, n, notes in block.sections],
    )
