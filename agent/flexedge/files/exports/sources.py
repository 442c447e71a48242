"""The series in a table: each numeric column, split by the labels of its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.errors import InputError
from flexedge.files.exports.blocks import Block
from flexedge.files.exports.columns import MAX_LABELS, Column
from flexedge.files.exports.options import FileOptions
from flexedge.files.exports.quantities import is_load, unit_in
from flexedge.files.exports.spans import usual_gap
from flexedge.files.exports.time_columns import read_timing
from flexedge.files.exports.timing import Rows, Timing
from flexedge.files.tables import words
from flexedge.files.tables.cells import key
from flexedge.files.tables.numbers import is_number, parse_number
from flexedge.signals import SIGNALS

MAX_SERIES = 5000


@dataclass(eq=False)
class Source:
    timing: Timing
    column: Column
    rows: Rows
    #: The labels that tell its rows from the others.
    labels: tuple[str, ...]
    #: Labels that all the rows of the table share.
    context: tuple[str, ...]
    #: The unit that its rows are labelled with, or that the preamble names.
    table_unit: str

    @property
    def name(self) -> str:
        place = self.timing.block.columns.index(self.column) + 1
        return " / ".join([self.column.heading or f"column {place}", *self.labels])

    @property
    def description(self) -> str:
        return " / ".join([self.name, *self.context])

    @property
    def signal(self) -> str | None:
        """The signal that it is named after."""
        names = (key(self.column.title), key(self.column.heading))
        return next((name for name in names if name in SIGNALS), None)

    @cached_property
    def own_unit(self) -> str:
        cells = filter(is_number, self.column.sample[:3])
        written = (unit_in(parse_number(cell, ".")[1]) for cell in cells)
        return next(filter(None, written), "") or unit_in(self.column.heading)

    @property
    def unit(self) -> str:
        return self.own_unit or self.table_unit

    def numbers(self) -> tuple[Floats, str]:
        """The values, and the unit that their cells carry."""
        values, unit = self.timing.block.numbers(self.column)
        return values[self.rows], unit

    def fault(self, row: int, message: str) -> InputError:
        block = self.timing.block
        return block.fault(int(np.arange(len(block.lines))[self.rows][row]), message)


@dataclass(frozen=True)
class _Labels:
    title: str
    texts: list[str]
    codes: Ints

    @property
    def tells_series_apart(self) -> bool:
        kinds = (words.IMPORT, words.EXPORT, words.OTHER, words.MEDIUM)
        meanings = {(unit_in(t), *(t in kind for kind in kinds)) for t in self.texts if t}
        return self.title in words.IDENTITY or len(meanings) > 1


def find_sources(block: Block, zone: tzinfo, options: FileOptions, sheet: str) -> list[Source]:
    """The block's series. `sheet` is added to their labels; it is "" if there is only one sheet."""
    timing, columns = read_timing(block, zone, options)
    numeric = [column for column in columns if column.is_numeric and not _is_code(column)]
    labelled = list(_label_columns(block, columns))
    varying = [labels for labels in labelled if len(labels.texts) > 1]
    if timing.lengths_s is not None:
        lengths, codes = np.unique(timing.lengths_s, return_inverse=True)
        varying.append(_Labels("", [f"{length / 60:g} min" for length in lengths], codes))
    group, splitting = _groups(timing, varying)
    if (group.max() + 1) * len(numeric) > MAX_SERIES:
        raise InputError(f"{block.name}: holds over {MAX_SERIES} series. Export fewer of them.")
    shared = [labels for labels in labelled if not any(labels is other for other in splitting)]
    common = [(s.title, texts[0]) for s in shared if len(texts := [*filter(None, s.texts)]) == 1]
    context = tuple(text for title, text in common if key(title) != "name" and not is_number(text))
    context += tuple(filter(words.MEDIUM.make_up, block.preamble))
    sources = []
    for rows in _members(group):
        own = [(s.title, s.texts[s.codes[rows][0]]) for s in splitting]
        unit = _labelled_unit([*own, *common]) or _preamble_unit(block)
        labels = tuple(filter(None, [*(text for _, text in own), sheet]))
        sources += [Source(timing, column, rows, labels, context, unit) for column in numeric]
    return sources


def _is_code(column: Column) -> bool:
    """Whether a column of digits holds meter ids, not readings."""
    is_measured = column.title in words.VALUE or column.title in words.ENERGY
    if is_measured or unit_in(column.heading) or column.title not in words.IDENTITY:
        return False
    return len(column.sample) < 10 and all(map(str.isdecimal, column.sample))


def _label_columns(block: Block, columns: list[Column]) -> Iterator[_Labels]:
    for column in columns:
        if column.title in words.REMARK or not column.sample:
            continue
        if column.is_numeric and not _is_code(column):
            continue
        if labels := column.labels():
            yield _Labels(column.title, *labels)
        elif column.title in words.IDENTITY:
            raise InputError(f"{block.name}: holds over {MAX_LABELS} series. Export fewer of them.")
    if any(repeat > 1 for _, repeat, _ in block.sections):
        yield _section_labels(block)


def _section_labels(block: Block) -> _Labels:
    """Sections that repeat a period are separate series, named from the notes above each."""
    firsts, repeats, notes = zip(*block.sections, strict=True)
    if max(repeats) > MAX_LABELS:
        raise InputError(f"{block.name}: holds over {MAX_LABELS} series. Export fewer of them.")
    own = [notes[repeats.index(n)] for n in range(1, max(repeats) + 1)]
    # The first section's notes begin with those of the whole file.
    depth = min(map(len, own))
    said = [
        [word for line in lines[len(lines) - depth :] for word in words.words_of(line)]
        for lines in own
    ]
    usual = set.intersection(*map(set, said))
    texts = [
        " ".join([f"block {n}", *(w for w in dict.fromkeys(found) if w not in usual)])
        for n, found in enumerate(said, 1)
    ]
    counts = np.diff(firsts, append=len(block.lines))
    return _Labels("series", texts, np.repeat(np.array(repeats) - 1, counts))


def _groups(timing: Timing, varying: list[_Labels]) -> tuple[Ints, list[_Labels]]:
    """Each row's series index, and the label columns needed to tell the series apart."""
    group: Ints = np.zeros(len(timing.block.lines), np.int16)
    if not varying:
        return group, []
    times = timing.stamps.wall_s - np.nan_to_num(timing.stamps.offset_s)

    def clashes(groups: Ints) -> int:
        return int((np.diff(np.sort(times + groups * 1e10)) == 0).sum())

    # Sensors that report at irregular times share no timestamps, but are still separate series.
    is_mixed = usual_gap(np.sort(times)) is None
    splitting = []
    for labels in sorted(varying, key=lambda labels: not labels.tells_series_apart):
        finer = np.unique(
            group.astype(int) * len(labels.texts) + labels.codes, return_inverse=True
        )[1]
        is_needed = labels.tells_series_apart or is_mixed
        if is_needed or clashes(group) - clashes(finer) > len(times) / 20:
            group = finer
            splitting.append(labels)
    return group, splitting


def _members(group: Ints) -> list[Rows]:
    if not group.any():
        return [slice(None)]
    order = np.argsort(group, kind="stable")
    return [*np.split(order, np.flatnonzero(np.diff(group[order])) + 1)]


def _labelled_unit(labels: list[tuple[str, str]]) -> str:
    for title, text in labels:
        if title in words.UNIT and text:
            return unit_in(text) or text
    units = (unit_in(text) for _, text in labels if len(text) > 1 or text == "W")
    return next((unit for unit in units if len(unit) > 1 or is_load(unit)), "")


def _preamble_unit(block: Block) -> str:
    # Text such as "Contract: 6.9 kW" or "1 W Main Street" does not give the table's unit.
    cells = (cell for cell in block.preamble if not re.search(r"\d ?[km]?w", cell[:300].lower()))
    units = {unit for cell in cells if len(unit := unit_in(cell)) > 1 or unit == "W"} - {"%"}
    return units.pop() if len(units) == 1 else ""
