"""Reads one series as power, interval energy or a register, and puts it on the grid."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.config.units import UNITS, units_of
from flexedge.errors import InputError
from flexedge.files.exports import registers
from flexedge.files.exports.options import Edge, FileOptions
from flexedge.files.exports.quantities import degrees_in, is_energy, is_load, unit_in
from flexedge.files.exports.sources import Source
from flexedge.files.exports.spans import MAX_STEPS, Means, on_grid, row_lengths, usual_gap
from flexedge.files.tables import words
from flexedge.files.tables.cells import key, shown
from flexedge.signals import POWER_SIGNALS
from flexedge.site.telemetry.holds import STANDING_S
from flexedge.site.telemetry.register import register_power
from flexedge.site.telemetry.values import WIDE_CODES, possible_range
from flexedge.timeline.grid import DAY_S, HOUR_S, Grid

log = logging.getLogger(__name__)

#: Rows further apart than this are too coarse to give a daily load shape.
COARSEST_S = 4 * HOUR_S
#: A unitless load that averages under this is taken as kW or kWh: in W no building is so small.
_SURELY_KILO = 50


class TooCoarseError(InputError):
    """The series has daily or monthly rows."""


@dataclass(frozen=True)
class MeterSeries:
    source: Source
    means: Means
    is_register: bool
    #: How the series was interpreted, for the log.
    account: str
    interval_s: float = 0.0
    #: Whether it is a register that runs backwards while the site exports.
    is_net: bool = False


@dataclass(frozen=True)
class SeriesReader:
    grid: Grid
    zone: tzinfo
    options: FileOptions
    #: All the series of the file, which may settle what one of them leaves open.
    sources: Sequence[Source]

    def read(self, source: Source, signal: str, *, beside_register: bool = False) -> MeterSeries:
        values, written = source.numbers()
        values = np.where(np.isin(values, list(WIDE_CODES)) | source.is_bad, np.nan, values)
        unit = self._stated_unit(source, signal, written)
        is_power = signal in POWER_SIGNALS
        if is_power and self._is_register(source, values, unit, beside_register):
            return self._register(source, signal, values, unit)
        edge, why = self._edge(source)
        starts, lengths_s, order = self._spans(source, signal, values, edge)
        values = values[order]
        if is_power and not _is_tidy(source):
            values[lengths_s > COARSEST_S] = np.nan
        hours = lengths_s / HOUR_S
        guess = ""
        if is_power and not unit and not (unit := self._unit_by_register(source, hours)):
            unit = self._likely_unit(source, values, hours)
            guess = " (assumed; else pass --unit)"
        elif not unit and "degC" in units_of(signal):
            unit, guess = self._likely_degrees(source, values), " (assumed; else pass --degrees)"
        elif is_energy(unit) and source.name in words.REGISTER and self.options.register is None:
            guess = " (assumed, as it does not count up)"
        if unit in UNITS:
            values = values * UNITS[unit].factor + UNITS[unit].shift
        kind = "energy per interval" if is_energy(unit) else "power" if is_power else "values"
        account = f"{kind}{f' in {unit}' * bool(unit)}{guess}"
        interval_s = float(np.median(lengths_s)) if len(starts) else 0.0
        if len(starts):
            account += f", every {_spoken(interval_s)}, stamped at the {edge}{why}"
        means = self._on_grid(
            source, signal, starts, lengths_s, values / hours if is_energy(unit) else values
        )
        return MeterSeries(source, means, False, account, interval_s)

    def _stated_unit(self, source: Source, signal: str, written: str) -> str:
        if signal in POWER_SIGNALS and self.options.unit:
            return self.options.unit
        if source.signal:
            stated = written or source.title_unit or unit_in(source.column.more)
            stated = stated or source.column_unit
            stated = stated or unit_in(source.signal) or "degC" * ("degC" in units_of(signal))
        else:
            stated = written or source.unit
            if signal not in POWER_SIGNALS and is_load(stated) and not source.own_unit:
                stated = ""  # The table's unit is that of its load.
        if "degC" in units_of(signal):
            said = (written, source.column.more, source.column.title, *source.labels)
            said = (stated,) if stated else (*said, self.options.degrees or "")
            stated = next(filter(None, map(degrees_in, said)), stated)
        if stated and units_of(signal) and stated not in units_of(signal):
            raise InputError(
                f"{source.timing.block.name}: {shown(source.name)} is in {shown(stated)}, which is "
                f"no unit of {signal}. Use one of {', '.join(units_of(signal))}; "
                "--column chooses another column, and --unit sets the unit of a load."
            )
        return stated if units_of(signal) else ""

    def _is_register(self, source: Source, values: Floats, unit: str, beside: bool) -> bool:
        if unit and not is_energy(unit):
            return False
        if self.options.register is not None:
            return self.options.register
        text = source.description
        if text in words.PER_INTERVAL or (
            not unit and text in words.POWER and text not in words.ENERGY
        ):
            return False
        known = values[np.argsort(source.timing.stamps.wall_s[source.rows], kind="stable")]
        verdict = registers.counts_up(
            known[~np.isnan(known)] * UNITS[unit or "kWh"].factor,
            is_likely=beside or text in words.REGISTER,
            has_ends=source.timing.ends is not None,
        )
        if not _is_tidy(source) and (pair := registers.find_pair(source, self.sources)):
            return pair.register is source
        if verdict is None and registers.is_among_registers(source, self.sources):
            return True
        if verdict is None:
            # Daily rows are of no use as either kind, so there is nothing to ask.
            _require_fine(source, usual_gap(np.sort(source.timing.stamps.wall_s[source.rows])) or 0)
            raise InputError(
                f"{source.timing.block.name}: {shown(source.name)} may be a running total or the "
                "energy of each interval. Say which with --register or --no-register."
            )
        return verdict

    def _register(self, source: Source, signal: str, values: Floats, unit: str) -> MeterSeries:
        timing = source.timing
        times = timing.times(source.rows)
        # In a row with a start and an end, the reading is at the end unless its title says start.
        if timing.ends is not None and source.column.title not in words.START:
            lengths_s = timing.lengths(source.rows, times)
            times = times if lengths_s is None else times + lengths_s
        skipped = values[np.isnan(times) & ~np.isnan(values)]
        if len(np.unique(skipped)) > 1:
            raise _other_clock(source, int(np.isnan(times).argmax()))
        order = _without_repeats(source, times, values)
        order = order[~np.isnan(values[order])]
        times, values = times[order], values[order]
        gaps_s = np.diff(times)
        if not len(gaps_s):
            return MeterSeries(
                source, on_grid(gaps_s, gaps_s, gaps_s, self.grid), True, "one reading"
            )
        median_s = float(np.median(gaps_s))
        _require_fine(source, median_s)
        if cause := registers.why_no_register(values):
            raise InputError(f"{timing.block.name}: {shown(source.label)} {cause}.")
        unit = unit or self._unit_by_register(source, gaps_s / HOUR_S)
        guess = "" if unit else " (assumed; else pass --unit)"
        rises = np.diff(values)
        if not unit and rises[rises > 0].sum() / gaps_s.sum() * HOUR_S >= _SURELY_KILO:
            raise _no_unit(source)
        unit = unit or "kWh"
        kwh = values * UNITS[unit].factor
        net = registers.net_power(times, kwh)
        power = register_power(times, kwh) if net is None else net
        # A long gap's energy cannot be placed in time, so it is left out unless it is near zero.
        tick = np.median(rises[rises > 0]) if (rises > 0).any() else 0.0
        is_short = gaps_s <= 1.25 * max(HOUR_S, median_s)
        is_idle = (np.abs(rises) <= 2 * tick) & (gaps_s <= 3 * DAY_S)
        means = self._on_grid(
            source, signal, times[:-1], gaps_s, np.where(is_short | is_idle, power, np.nan)
        )
        account = f"a register in {unit}{guess}, read every {_spoken(median_s)}"
        if net is not None:
            account += " (assumed to be net of export, as it counts down at times)"
        return MeterSeries(source, means, True, account, median_s, net is not None)

    def _edge(self, source: Source) -> tuple[Edge, str]:
        timing = source.timing
        if not timing.edge and (_is_tidy(source) or timing.title in words.ON_CHANGE):
            return "start", ""
        if not timing.edge and (pair := registers.find_pair(source, self.sources)):
            return pair.edge, f" (as {shown(pair.register.label)} rises by it)"
        return timing.edge_of(source.rows, self.zone)

    def _spans(
        self, source: Source, signal: str, values: Floats, edge: Edge
    ) -> tuple[Floats, Floats, Ints]:
        """The start, length and index of each usable row, in time order."""
        timing = source.timing
        times = timing.times(source.rows, edge)
        for row in np.flatnonzero(np.isnan(times) & (np.nan_to_num(values) != 0)):
            raise _other_clock(source, int(row))
        stated = timing.lengths(source.rows, times)
        on_change = timing.title in words.ON_CHANGE
        order = _without_repeats(source, times, values)
        if not _is_tidy(source) and (sparse := _sparse(times, values, order)) is not None:
            order, stated = sparse, None
        sign = -1 if edge == "end" else 1
        forward = sign * times[order][::sign]
        usual_s = None if on_change else usual_gap(forward)
        if stated is not None:
            lengths_s = np.minimum(stated[order][::sign], np.diff(forward, append=np.inf))
        elif len(order) < 3:
            if not _is_tidy(source) and len(order) < 2:
                cause = "one row does not show its interval. Export more of them."
                raise TooCoarseError(str(source.fault(0, cause)))
            usual_s = min(usual_s or self.grid.step_s, HOUR_S if _is_tidy(source) else np.inf)
            lengths_s = np.full(len(order), usual_s)
        else:
            hold_s = STANDING_S.get(signal, HOUR_S)
            lengths_s = row_lengths(forward, usual_s, hold_s)
        lengths_s = lengths_s[::sign]
        if signal in POWER_SIGNALS and not _is_tidy(source) and len(order):
            has_rhythm = stated is not None or usual_s is not None or len(order) < 2
            _require_fine(source, float(np.median(lengths_s if has_rhythm else np.diff(forward))))
        return times[order] - lengths_s * (edge == "end"), lengths_s, order

    def _unit_by_register(self, source: Source, hours: Floats) -> str:
        """The unit that makes a register's rises and the values beside them the same energy."""
        if not len(hours) or not (pair := registers.find_pair(source, self.sources)):
            return ""
        is_register = pair.register is source
        other = (pair.intervals if is_register else pair.register).unit
        if not is_energy(other):
            return ""
        kwh = UNITS[other].factor * (1 / pair.ratio if is_register else pair.ratio)
        for unit in ("kWh", "Wh", "MWh", *(() if is_register else ("kW", "W", "MW"))):
            size = UNITS[unit].factor * (1 if is_energy(unit) else float(np.median(hours)))
            if abs(kwh / size - 1) < 0.02:
                return unit
        return ""

    def _likely_degrees(self, source: Source, values: Floats) -> str:
        known = values[np.abs(values) < 150]
        hottest = 30 if str(self.zone).startswith(("America/", "US/")) else 45
        if len(known) and np.quantile(known, 0.75) > hottest:
            raise InputError(
                f"{source.timing.block.name}: nothing gives the scale of {shown(source.label)}, "
                "which may be Fahrenheit. Say it with --degrees F or --degrees C."
            )
        return "degC"

    def _likely_unit(self, source: Source, values: Floats, hours: Floats) -> str:
        text = source.description
        is_power = text in words.POWER
        per_interval = text in words.ENERGY or source.timing.block.was_wide
        if np.isnan(values).all():
            return "kW"
        # Over an hour, kW and kWh are the same number.
        if is_power != per_interval or np.mean(hours == 1) > 0.9:
            unit, rates = ("kW", values) if is_power else ("kWh", values / hours)
            if np.nanmean(np.abs(rates)) < _SURELY_KILO:
                return unit
        raise _no_unit(source)

    def _on_grid(
        self, source: Source, signal: str, starts: Floats, lengths_s: Floats, values: Floats
    ) -> Means:
        name, (lowest, highest) = source.timing.block.name, possible_range(signal)
        impossible = (values < lowest) | (values > highest)
        if impossible.any():
            log.warning(
                "%s: left out %d values of %s that %s cannot have, such as %g. Check the unit.",
                *(name, impossible.sum(), shown(source.name), signal, values[impossible][0]),
            )
            values = np.where(impossible, np.nan, values)
        if lengths_s[~np.isnan(values)].sum() / self.grid.step_s > MAX_STEPS:
            raise InputError(f"{name}: covers over {MAX_STEPS:,} steps. Split it into parts.")
        return on_grid(starts, lengths_s, values, self.grid)


def _sparse(times: Floats, values: Floats, order: Ints) -> Ints | None:
    """The filled rows of a column with a slower rhythm than its table, such as an hourly one."""
    filled = order[~np.isnan(values[order])]
    if not 2 < len(filled) < 0.6 * len(order):
        return None
    gaps_s = np.diff(times[filled])
    own_s = np.median(gaps_s)
    is_slower = own_s > 1.5 * np.median(np.diff(times[order]))
    return filled if is_slower and np.mean(gaps_s == own_s) > 0.8 else None


def _is_tidy(source: Source) -> bool:
    return source.signal is not None and key(source.timing.title).partition("_")[0] == "time"


def _without_repeats(source: Source, times: Floats, values: Floats) -> Ints:
    """The rows in order of time, each time once. Downloads that overlap repeat their rows."""
    order = np.flatnonzero(~np.isnan(times))
    if (np.diff(times[order]) > 0).all():
        return order
    order = order[np.lexsort((~np.isnan(values[order]), times[order]))]
    gaps_s = np.diff(times[order])
    clashes = np.flatnonzero((gaps_s == 0) & (np.abs(np.diff(values[order])) > 0))
    # A fast logger occasionally writes two values with the same timestamp.
    is_logger = np.median(gaps_s) <= 60 and len(clashes) < len(order) / 20
    if len(clashes) and not is_logger and source.timing.title not in words.ON_CHANGE:
        raise source.fault(
            order[clashes[0] + 1],
            f"{shown(source.name)} already has another value for this time. Delete one of the "
            "two rows; if the clocks went back here, name the file's zone with --timezone.",
        )
    return np.compress(np.append(gaps_s > 0, True), order)


def _require_fine(source: Source, length_s: float) -> None:
    if length_s > COARSEST_S:
        raise TooCoarseError(
            f"{source.timing.block.name}: {shown(source.name)} has a row every "
            f"{_spoken(length_s)}, which hides the shape of the day. Download hourly or finer data."
        )


def _other_clock(source: Source, row: int) -> InputError:
    return source.fault(
        row,
        f"the clocks of {source.timing.zone} skipped this time, so the file keeps another clock. "
        "Name it with --timezone, such as UTC, or +01:00 for standard time all year.",
    )


def _no_unit(source: Source) -> InputError:
    return InputError(
        f"{source.timing.block.name}: nothing gives the unit of {shown(source.name)}. "
        f"Say it with --unit: {', '.join(unit for unit in UNITS if is_load(unit))}."
    )


def _spoken(seconds: float) -> str:
    for size, name in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if seconds >= size:
            return f"{seconds / size:.3g} {name}"
    return f"{seconds:.3g} s"
