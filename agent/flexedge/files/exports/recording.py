"""Reads a tidy CSV or a meter export, and logs how it was interpreted."""

import logging
from collections import Counter
from datetime import datetime, tzinfo
from pathlib import Path

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.files.exports.blocks import PREAMBLE_ROWS, Block, find_blocks
from flexedge.files.exports.choice import choose
from flexedge.files.exports.nem12 import expand_nem12
from flexedge.files.exports.options import FileOptions
from flexedge.files.exports.series import MeterSeries, SeriesReader
from flexedge.files.exports.side_by_side import split_tables
from flexedge.files.exports.sources import Source, find_sources
from flexedge.files.exports.spans import Means, added, all_starts
from flexedge.files.exports.wide import to_long_form
from flexedge.files.tables.cells import shown
from flexedge.files.tables.sheets import is_xml, open_data, read_sheets
from flexedge.signals import LOAD_SIGNALS, SIGNALS
from flexedge.timeline.grid import HOUR_S

log = logging.getLogger(__name__)


def read_recording(path: Path, config: SiteConfig, options: FileOptions) -> dict[str, Means]:
    """Each signal that the file holds, in the steps where it is known."""
    name, zone = str(path), config.zone
    blocks = _blocks(path, zone)
    if not blocks:
        raise InputError(
            f"{name}: no rows with a date. The file needs a header, and under it rows with a time "
            "such as 2026-07-31 14:00 and a reading."
        )
    sources = _sources(blocks, name, zone, options)
    if not sources:
        raise blocks[0].fault(
            0, "no column holds numbers. Export the file again with its readings."
        )
    chosen = choose(sources, SeriesReader(config.grid, zone, options, sources), name)
    signals = {s: added([part.means for part in chosen[s]]).known() for s in SIGNALS if s in chosen}
    signals = {signal: means for signal, means in signals.items() if len(means.starts)}
    if not signals:
        if all(part.source.is_bad.all() for parts in chosen.values() for part in parts):
            raise InputError(f"{name}: its status marks every value as bad. Export another period.")
        raise InputError(
            f"{name}: its readings do not cover half of any step of {config.site.step_min} min. "
            "Export a longer period."
        )
    _tell(name, sources, chosen)
    _sum_up(name, signals, config)
    return signals


def _blocks(path: Path, zone: tzinfo) -> list[Block]:
    with open_data(path) as stream:
        if is_xml(stream):
            from flexedge.files.exports.green_button import read_green_button

            return find_blocks(read_green_button(stream, str(path)))
        sheets = (expand_nem12(sheet, zone) for sheet in read_sheets(stream, str(path)))
        blocks = (block for sheet in sheets for block in find_blocks(sheet))
        return [to_long_form(table) for block in blocks for table in split_tables(block)]


def _sources(blocks: list[Block], name: str, zone: tzinfo, options: FileOptions) -> list[Source]:
    is_spread = len({block.name for block in blocks if len(block.lines) > PREAMBLE_ROWS}) > 1
    most_rows = max(len(block.lines) for block in blocks)
    sources: list[Source] = []
    errors = []
    for block in blocks:
        block.mark = {"point": ".", "comma": ",", None: block.mark}[options.decimal]
        sheet = block.name.removeprefix(f"{name}, ") if is_spread else ""
        try:
            sources += find_sources(block, zone, options, sheet)
        except InputError as error:
            # A much smaller table is probably a summary, so its errors are not fatal.
            if 20 * len(block.lines) > most_rows:
                raise
            errors.append(error)
    if errors:
        log.warning("Small tables left out: %d. The first: %s", len(errors), errors[0])
    counts, seen = Counter(source.name for source in sources), Counter[str]()
    for source in sources:
        seen[source.name] += 1
        source.twin = seen[source.name] * (counts[source.name] > 1)
    return sources


def _tell(name: str, sources: list[Source], chosen: dict[str, list[MeterSeries]]) -> None:
    used = [part for parts in chosen.values() for part in parts]
    timings = {id(part.source.timing): part.source.timing for part in used}
    for account in dict.fromkeys(timing.describe() for timing in timings.values()):
        _say(name, account)
    # Columns that are named after their signals share one log line.
    named = [s for s, parts in chosen.items() if [p.source.name for p in parts] == [s]]
    if named:
        _say(name, f"{', '.join(named)}: {chosen[named[0]][0].account.partition(', ')[2]}")
    for signal, parts in chosen.items():
        for account in dict.fromkeys(part.account for part in parts if signal not in named):
            names = " + ".join(shown(p.source.label) for p in parts if p.account == account)
            _say(name, f"{signal} is {names}: {account}")
    if bad := sum(int(part.source.is_bad.sum()) for part in used):
        log.warning("%s: left out %s values whose status marks them as bad", name, f"{bad:,}")
    taken = {part.source for part in used}
    if left := [shown(source.label) for source in sources if source not in taken]:
        more = f" and {len(left) - 12} more" if len(left) > 12 else ""
        log.info("%s: left out: %s%s", name, ", ".join(left[:12]), more)


def _say(name: str, account: str) -> None:
    log.log(logging.WARNING if "(assumed" in account else logging.INFO, "%s: %s", name, account)


def _sum_up(name: str, signals: dict[str, Means], config: SiteConfig) -> None:
    starts, step_s = all_starts(list(signals.values())), config.grid.step_s
    count = (starts[-1] - starts[0]) // step_s + 1
    first, end = (
        datetime.fromtimestamp(time, config.zone).isoformat(timespec="minutes")
        for time in (int(starts[0]), int(starts[-1]) + step_s)
    )
    loads = "".join(
        f"; {signal} is known in {len(kw):,}, with a peak of {kw.max():,.1f} kW "
        f"and {kw.sum() * step_s / HOUR_S:,.1f} kWh in all"
        for signal in LOAD_SIGNALS
        if signal in signals
        for kw in [signals[signal].values]
    )
    log.info("%s: %s steps from %s to %s%s", name, f"{count:,}", first, end, loads)
