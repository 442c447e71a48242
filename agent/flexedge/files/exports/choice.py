"""Decides which of a file's series make up each signal."""

from collections import defaultdict
from contextlib import suppress

from flexedge.errors import InputError, suggestion
from flexedge.files.exports.comparison import agree, is_net_of, terms_of
from flexedge.files.exports.quantities import is_energy, is_load
from flexedge.files.exports.registers import find_pair
from flexedge.files.exports.series import MeterSeries, SeriesReader, TooCoarseError
from flexedge.files.exports.sources import Source
from flexedge.files.exports.spans import added, take_turns
from flexedge.files.tables import words
from flexedge.files.tables.cells import key, shown
from flexedge.signals import LOAD_SIGNALS, POWER_SIGNALS, SIGNALS

_MOST_PARTS = 40


def choose(sources: list[Source], reader: SeriesReader, name: str) -> dict[str, list[MeterSeries]]:
    """The series of each signal, which add up to it."""
    named: dict[str, list[Source]] = defaultdict(list)
    wishes: dict[Source, str] = {}
    for wish in reader.options.columns:
        signal, wished = _wished(wish, sources, name)
        wishes |= dict.fromkeys(wished, wish)
        named[signal] += [s for s in wished if s not in named[signal]]
    chosen = {
        signal: _once_each(_read_all(parts, signal, reader), wishes, name)
        for signal, parts in named.items()
    }
    taken = [source for parts in named.values() for source in parts]
    for signal in SIGNALS:
        parts = [s for s in sources if s.signal == signal and s not in taken]
        if parts and signal not in chosen:
            chosen[signal] = _read_all(parts, signal, reader)
            if len(parts) > 1 and not take_turns([s.means for s in chosen[signal]]):
                raise _which(name, f"has several series of {signal}", parts, f"{signal}=NAME")
    if not set(POWER_SIGNALS) & set(named) and not set(LOAD_SIGNALS) & set(chosen):
        is_tidy = bool(chosen.keys() - named.keys())
        others = [source for source in sources if not source.signal and source not in taken]
        if named and not reader.options.unit:
            # A file that was given for its weather may have no load at all.
            others = [
                s for s in others if s.unit or s.name in words.ENERGY or s.name in words.POWER
            ]
        for source in others if is_tidy else ():
            if suggestion(key(source.name), list(LOAD_SIGNALS)).startswith("did"):
                raise _which(name, "has no column hvac_kw or total_kw", others, "SIGNAL=NAME")
        # Beside plug_kw or ev_kw, another column in kW is one more circuit, not the whole load.
        has_circuits = bool(set(POWER_SIGNALS) & set(chosen))
        if not has_circuits and (candidates := _likeliest(others, is_tidy=is_tidy)):
            chosen["total_kw"] = _checked(_load(candidates, reader, name), reader, name)
        elif not chosen:
            raise _which(name, "has nothing that looks like electricity drawn", sources)
    for signal, series in chosen.items():
        if signal not in POWER_SIGNALS and not take_turns([s.means for s in series]):
            raise _which(name, f"gives {signal} twice", named[signal], f"{signal}=NAME")
    return chosen


def _wished(wish: str, sources: list[Source], name: str) -> tuple[str, list[Source]]:
    signal, _, wanted = wish.partition("=")
    if signal not in SIGNALS or not wanted:
        signal, wanted = "", wish
    exact = [s for s in sources if wanted.strip() in (s.name, s.label)]
    whole = [s for s in sources if key(wanted) in map(key, (s.name, s.column.title, *s.labels))]
    partly = [s for s in sources if f"_{key(wanted)}_" in f"_{key(s.description)}_"]
    found = exact or whole or partly
    if len({source.name for source in found}) != 1:
        cause = "several series" if found else "no series"
        raise _which(name, f"has {cause} called {shown(wanted)}", found or sources)
    return signal or found[0].signal or "total_kw", found


def _once_each(
    series: list[MeterSeries], wishes: dict[Source, str], name: str
) -> list[MeterSeries]:
    """The series that one --column finds are joined or count once, but are never added up."""
    twins: dict[str, list[MeterSeries]] = defaultdict(list)
    for one in series:
        twins[wishes[one.source]].append(one)
    kept = []
    for alike in twins.values():
        if not (same := _as_one(alike)):
            raise _which(name, "has two or more series of the same name", [s.source for s in alike])
        kept += same
    return kept


def _as_one(series: list[MeterSeries]) -> list[MeterSeries]:
    """All if they take turns, the fullest and finest if they agree, and else none."""
    if len(series) == 1 or take_turns([s.means for s in series]):
        return series
    most = max(s.means.shares.sum() for s in series)
    full = [s for s in series if s.means.shares.sum() >= 0.98 * most]
    best = min(full, key=lambda s: (s.is_register, s.interval_s, -s.means.shares.sum()))
    return [best] if all(agree(best.means, s.means) for s in series) else []


def _read_others(chosen: list[MeterSeries], reader: SeriesReader) -> list[MeterSeries]:
    """The file's other series of electricity, as far as they can be read."""
    taken = [s.source for s in chosen]
    electric = (s for s in reader.sources if is_load(s.unit) and s.description not in words.MEDIUM)
    return _read_each([s for s in electric if s not in taken], reader)


def _read_each(sources: list[Source], reader: SeriesReader) -> list[MeterSeries]:
    series = []
    for source in sources[:_MOST_PARTS]:
        with suppress(InputError):
            series.append(reader.read(source, "total_kw"))
    return series


def _checked(series: list[MeterSeries], reader: SeriesReader, name: str) -> list[MeterSeries]:
    """The load that was chosen by its wording, unless the columns beside it speak against that."""
    first = series[0]
    if all(s.is_register and len(s.means.values) and not s.means.values.any() for s in series):
        cause = f"its register {shown(first.source.label)} never counts up"
        raise _which(name, cause, list(reader.sources))
    if len(series) > 1:
        return series
    if first.is_net:
        gross = (s for s in _read_others(series, reader) if is_net_of(first.means, s.means))
        return [next((s for s in gross if not s.is_net), first)]
    drawn = [s for s in reader.sources if not _is_foreign(s) and s is not first.source]
    if first.is_register and (pair := find_pair(first.source, drawn)):
        for intervals in _read_each([pair.intervals], reader):
            if agree(intervals.means, first.means):
                return [intervals]
            cause = (
                "has a register and intervals that differ by a factor, such as a meter's constant"
            )
            raise _which(name, cause, [pair.intervals, pair.register])
    # With generation on site, the import is a part of the consumption and is still the load.
    alike = [s for s in drawn if s.unit == first.source.unit and is_load(s.unit)]
    if len(alike) > 1 and not any(s.description in words.EXPORT for s in reader.sources):
        every = [first, *_read_each(alike, reader)]
        for whole in every[1:]:
            if 0 in terms_of(whole.means, [s.means for s in every]):
                cause = f"{shown(first.source.label)} is only a part of {shown(whole.source.label)}"
                raise _which(name, cause, [whole.source, first.source])
    return series


def _is_foreign(source: Source) -> bool:
    return any(source.description in kind for kind in (words.EXPORT, words.OTHER, words.MEDIUM))


def _read_all(sources: list[Source], signal: str, reader: SeriesReader) -> list[MeterSeries]:
    """Leaves out daily and monthly series, if there are finer ones."""
    read: dict[Source, MeterSeries | InputError] = {}
    for source in sources:
        try:
            read[source] = reader.read(source, signal)
        except InputError as error:
            read[source] = error
    registers = [
        s for s, series in read.items() if isinstance(series, MeterSeries) and series.is_register
    ]
    for source in sources:
        # An unused tariff's register is constant, so it is recognised only by its sibling tariffs.
        if source not in registers and any(_are_parts([source, r]) for r in registers):
            read[source] = reader.read(source, signal, beside_register=True)
    series = [result for result in read.values() if isinstance(result, MeterSeries)]
    for result in read.values():
        if isinstance(result, InputError) and not (series and isinstance(result, TooCoarseError)):
            raise result
    return series


def _likeliest(sources: list[Source], *, is_tidy: bool, alone: bool = False) -> list[Source]:
    """The sources that most suggest electricity drawn from the grid, and unless `alone`, rivals."""

    def could_be(source: Source) -> bool:
        text = source.description
        if _is_foreign(source) or (text in words.EXTREME and not is_energy(source.unit)):
            return False
        if source.unit and not is_load(source.unit):
            return False
        return bool(source.own_unit) or not (is_tidy or source.column.title in words.NO_QUANTITY)

    def rank(source: Source) -> tuple[bool, ...]:
        text, title = source.description, source.column.heading
        is_measure = any(title in kind for kind in (words.VALUE, words.ENERGY, words.POWER))
        return (
            bool(source.unit),
            bool(source.own_unit) or is_measure or title in words.TARIFF,
            text not in words.RESIDUAL,
            text in words.IMPORT and text not in words.NET,
            text in words.IMPORT,
            text in words.CONSUMPTION and text not in words.NET,
            text in words.NET,
            is_energy(source.unit) or (not source.unit and text in words.ENERGY),
        )

    candidates = list(filter(could_be, sources))
    best = max(map(rank, candidates), default=None)
    likeliest = [source for source in candidates if rank(source) == best]
    directions = (words.IMPORT, words.CONSUMPTION, words.NET)

    def is_rival(source: Source) -> bool:
        """Whether a lower-ranked series may still be the whole load, or another tariff of it."""
        if source in likeliest or any(source.name in direction for direction in directions):
            return False
        first, title = likeliest[0], source.column.heading
        is_alike = source.unit == first.unit
        if is_alike and title in words.TARIFF and first.name in words.TARIFF:
            return True
        is_whole = title in words.TOTAL or title in words.MAIN
        return (
            bool(source.own_unit)
            and first.description not in words.IMPORT
            and (is_alike or is_whole)
        )

    return likeliest if alone else likeliest + list(filter(is_rival, candidates))


def _load(sources: list[Source], reader: SeriesReader, name: str) -> list[MeterSeries]:
    if len(sources) > _MOST_PARTS:
        raise _which(name, "has many series that could be the load", sources)
    series = _read_all(sources, "total_kw", reader)
    # A series that is never positive is not the load, unless it is a tariff or a phase.
    series = [s for s in series if (s.means.values > 0).any() or _is_part(s.source)] or series[:1]
    per_interval = [s for s in series if not s.is_register]
    if len(series) > len(per_interval) > 0 and agree(
        added([s.means for s in per_interval]), added([s.means for s in series if s.is_register])
    ):
        series = per_interval
    if _are_parts([s.source for s in series]):
        # One of the "tariffs" may be the sum of the others. A phase can be so only by chance.
        means = [s.means for s in series]
        tariffs = (s for s in series if s.source.name not in words.PHASE)
        return [s for s in tariffs if len(terms_of(s.means, means)) == len(means) - 1 > 0] or series
    if same := _as_one(series):
        return same
    for whole in series:
        rest = [s for s in series if s is not whole]
        # A total is the sum of its parts, and an import is the net plus the export.
        is_sum = len(rest) > 1 and agree(whole.means, added([s.means for s in rest]))
        is_total = whole.source.name in words.TOTAL and _are_parts([s.source for s in rest])
        is_gross = all(is_net_of(s.means, whole.means) for s in rest)
        if (whole.means.values >= 0).all() and is_gross:
            return [whole]
        if is_total or (is_sum and all((s.means.values >= 0).all() for s in rest)):
            return [whole]
    if total := _total_of(series, reader):
        return [total]
    raise _which(name, "has several series that could be the load", [s.source for s in series])


def _total_of(rivals: list[MeterSeries], reader: SeriesReader) -> MeterSeries | None:
    """A series that is the sum of others in the file, and so is the load rather than `rivals`."""
    every = rivals + _read_others(rivals, reader)
    every = [s for s in every if s.source.description not in words.EXPORT]
    for whole in (s for s in every if s.source.description not in words.OTHER):
        rest = [s for s in every if s is not whole]
        terms = [rest[n] for n in terms_of(whole.means, [s.means for s in rest])]
        left = [s for s in rivals if not any(s is known for known in (whole, *terms))]
        # A rival outside the sum may be another meter, unless the sum is the better worded.
        is_best = (
            len(_likeliest([s.source for s in (whole, *left)], is_tidy=False, alone=True)) == 1
        )
        is_largest = all(s.means.values.sum() < whole.means.values.sum() for s in left)
        if terms and (not left or (whole is rivals[0] and is_best and is_largest)):
            return whole
    return None


def _is_part(source: Source) -> bool:
    return source.name in words.TARIFF or source.name in words.PHASE


def _are_parts(sources: list[Source]) -> bool:
    """Whether their names differ only in a tariff or a phase."""

    def stem(source: Source) -> tuple[str, ...]:
        rest = source.name
        for kind in (words.TARIFF, words.PHASE, words.CONSUMPTION):
            rest = kind.removed_from(rest)
        return tuple(word for word in rest.split() if not (len(word) == 1 and word.isdecimal()))

    parts = {
        tuple(word for word in words.words_of(source.name) if word not in stem(source))
        for source in sources
    }
    # "Meter 1 day" and "Meter 2 day" are two meters.
    has_meters = any(source.name in words.NUMBERED_DEVICE for source in sources)
    return (
        all(map(_is_part, sources))
        and len(set(map(stem, sources))) == 1
        and len(parts) == len(sources)
        and not has_meters
    )


def _which(name: str, cause: str, sources: list[Source], form: str = "NAME") -> InputError:
    names = list(dict.fromkeys(shown(source.label) for source in sources))
    listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    return InputError(
        f"{name}: {cause}. Choose with --column {form}, once for each series to add up: {listed}."
    )
