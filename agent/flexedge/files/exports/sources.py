"""The series in a table: each numeric column, split by the labels of its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from itertools import product

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.config.units import unit_named
from flexedge.errors import InputError
from flexedge.files.exports.blocks import Block
from flexedge.files.exports.columns import MAX_LABELS, Column
from flexedge.files.exports.companions import bad_rows, is_unit_column, owners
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
_OPENING_ROWS = 2000
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]\s*$")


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
    #: The unit in a column that is about this one alone.
    column_unit: str
    #: For each status column about it, the rows of the table that are marked as bad.
    marks: list[Bools]
    #: Its number among the series that share its name, or 0 if none does.
    twin: int = 0

    @property
    def label(self) -> str:
        """The name that singles it out for --column."""
        return f"{self.name} #{self.twin}" if self.twin else self.name

    @cached_property
    def name(self) -> str:
        place = self.timing.block.columns.index(self.column) + 1
        return " / ".join([self.column.heading or f"column {place}", *self.labels])

    @property
    def description(self) -> str:
        return " / ".join([self.name, *self.context])

    @property
    def signal(self) -> str | None:
        """The signal that it is named after."""
        bare = _BRACKETED.sub("", self.column.title) if self.title_unit else ""
        names = (key(self.column.title), key(self.column.heading), key(bare))
        return next((name for name in names if name in SIGNALS), None)

    @cached_property
    def title_unit(self) -> str:
        """The unit in brackets at the end of its title, as in "outdoor_temp_c (F)"."""
        said = _BRACKETED.search(self.column.title)
        return unit_named(said[1]) or "" if said else ""

    @cached_property
    def own_unit(self) -> str:
        cells = filter(is_number, self.column.sample[:3])
        written = (unit_in(parse_number(cell, ".")[1]) for cell in cells)
        return next(filter(None, written), "") or unit_in(self.column.heading) or self.column_unit

    @property
    def unit(self) -> str:
        return self.own_unit or self.table_unit

    def numbers(self) -> tuple[Floats, str]:
        """The values, and the unit that their cells carry."""
        values, unit = self.timing.block.numbers(self.column)
        return values[self.rows], unit

    @cached_property
    def is_bad(self) -> Bools:
        """Which of its rows a status column disowns."""
        none = np.zeros(len(self.timing.block.lines), bool)
        return np.asarray(np.any([none, *self.marks], axis=0)[self.rows])

    @cached_property
    def opening(self) -> Floats:
        """The values of its first rows, in order of time: enough to compare columns by."""
        block, stamps = self.timing.block, self.timing.stamps
        rows = np.arange(len(block.lines))[self.rows][:_OPENING_ROWS]
        values = block.numbers(self.column.only(np.bincount(rows) > 0))[0]
        times = stamps.wall_s[rows] - np.nan_to_num(stamps.offset_s[rows])
        return values[np.argsort(times, kind="stable")]

    def fault(self, row: int, message: str) -> InputError:
        block = self.timing.block
        return block.fault(int(np.arange(len(block.lines))[self.rows][row]), message)


@dataclass(frozen=True)
class _Labels:
    title: str
    texts: list[str]
    codes: Ints
    column: Column | None = None

    @property
    def tells_series_apart(self) -> bool:
        kinds = (words.IMPORT, words.EXPORT, words.OTHER, words.MEDIUM)
        meanings = {(unit_in(t), *(t in kind for kind in kinds)) for t in self.texts if t}
        return self.title in words.IDENTITY or len(meanings) > 1


def find_sources(block: Block, zone: tzinfo, options: FileOptions, sheet: str) -> list[Source]:
    """The block's series. `sheet` is added to their labels; it is "" if there is only one sheet."""
    timing, columns = read_timing(block, zone, options)
    marks = {column: bad for column in columns if (bad := bad_rows(column)) is not None}
    columns = [column for column in columns if column not in marks]
    numeric = [column for column in columns if column.is_numeric and not _is_code(column, timing)]
    units = [column for column in columns if is_unit_column(column)]
    about = owners(units, numeric, block.columns) | owners(list(marks), numeric, block.columns)
    labelled = list(_label_columns(block, [c for c in columns if c not in numeric]))
    varying = [labels for labels in labelled if len(labels.texts) > 1]
    if timing.lengths_s is not None:
        lengths, codes = np.unique(timing.lengths_s, return_inverse=True)
        varying.append(_Labels("", [f"{length / 60:g} min" for length in lengths], codes))
    group, splitting = _groups(timing, varying)
    if (group.max() + 1) * len(numeric) > MAX_SERIES:
        raise InputError(f"{block.name}: holds over {MAX_SERIES} series. Export fewer of them.")
    shared = [labels for labels in labelled if not any(labels is other for other in splitting)]
    common = [(s, texts[0]) for s in shared if len(texts := [*filter(None, s.texts)]) == 1]
    media, preamble_unit = (
        tuple(filter(words.MEDIUM.make_up, block.preamble)),
        _preamble_unit(block),
    )

    def concerning(column: Column, said: list[tuple[_Labels, str]]) -> list[tuple[_Labels, str]]:
        return [(s, text) for s, text in said if s.column not in about or column in about[s.column]]

    sources = []
    for rows, column in product(_members(group), numeric):
        own = concerning(column, [(s, s.texts[s.codes[rows][0]]) for s in splitting])
        usual = concerning(column, common)
        context = [text for s, text in usual if key(s.title) != "name" and not is_number(text)]
        private = [
            (s, text)
            for s, text in own + usual
            if s.column in about and len(about[s.column]) < len(numeric)
        ]
        source = Source(
            timing=timing,
            column=column,
            rows=rows,
            labels=tuple(filter(None, [*(text for _, text in own), sheet])),
            context=(*context, *media),
            table_unit=_labelled_unit(own + usual) or preamble_unit,
            column_unit=_labelled_unit(private),
            marks=[bad for status, bad in marks.items() if column in about[status]],
        )
        sources.append(source)
    return sources


def _is_code(column: Column, timing: Timing) -> bool:
    """Whether a column of digits holds meter ids, not readings."""
    is_named = column.title in words.IDENTITY
    is_measured = column.title in words.VALUE or column.title in words.ENERGY
    if unit_in(column.heading) or not all(map(str.isdecimal, column.sample)):
        return False
    if is_named and not is_measured and len(column.sample) < 10:
        return True
    labels = column.labels()
    if not labels or 4 * len(labels[0]) > len(labels[1]):
        return False
    # Under any title, an id is a long number that keeps recurring, or one that parts equal times.
    is_long = len(labels[0]) < 10 and min(map(len, column.sample)) >= 8
    is_long &= not (is_measured or column.title in words.REGISTER or column.title in words.TARIFF)
    if is_measured and not is_named:
        return False
    times, count = timing.stamps.wall_s, len(labels[1])
    return is_long or (_clashes(times, labels[1]) < count / 50 and _clashes(times, 0) > count / 4)


def _clashes(times: Floats, groups: Ints | int) -> int:
    """How many rows repeat a time within their group."""
    return int((np.diff(np.sort(times + groups * 1e10)) == 0).sum())


def _label_columns(block: Block, columns: list[Column]) -> Iterator[_Labels]:
    for column in columns:
        if column.title in words.REMARK or not column.sample:
            continue
        if labels := column.labels():
            yield _Labels(column.title, *labels, column)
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
    # Sensors that report at irregular times share no timestamps, but are still separate series.
    is_mixed = usual_gap(np.sort(times)) is None
    splitting = []
    for labels in sorted(varying, key=lambda labels: not labels.tells_series_apart):
        finer = np.unique(
            group.astype(int) * len(labels.texts) + labels.codes, return_inverse=True
        )[1]
        is_needed = labels.tells_series_apart or is_mixed
        if is_needed or _clashes(times, group) - _clashes(times, finer) > len(times) / 20:
            group = finer
            splitting.append(labels)
    return group, splitting


def _members(group: Ints) -> list[Rows]:
    if not group.any():
        return [slice(None)]
    order = np.argsort(group, kind="stable")
    return [*np.split(order, np.flatnonzero(np.diff(group[order])) + 1)]


def _labelled_unit(labels: list[tuple[_Labels, str]]) -> str:
    for column, text in labels:
        if column.title in words.UNIT and text:
            return unit_in(text) or text
    units = (unit_in(text) for _, text in labels if len(text) > 1 or text == "W")
    return next((unit for unit in units if len(unit) > 1 or is_load(unit)), "")


def _preamble_unit(block: Block) -> str:
    # Text such as "Contract: 6.9 kW" or "1 W Main Street" does not give the table's unit.
    cells = (cell for cell in block.preamble if not re.search(r"\d ?[km]?w", cell[:300].lower()))
    units = {unit for cell in cells if len(unit := unit_in(cell)) > 1 or unit == "W"} - {"%"}
    return units.pop() if len(units) == 1 else ""
