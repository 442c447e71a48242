"""Tables of buildings: their features, their effects, and the days of their experiments."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from flexedge.arrays import Floats
from flexedge.errors import InputError
from flexedge.files.tables.cells import key, shown
from flexedge.files.tables.table import CsvTable, read_table
from flexedge.messages.guidance import TestedBuilding
from flexedge.site.capacity.peers.experiment import ExperimentDays
from flexedge.site.capacity.peers.features import FEATURES, LIMITS

log = logging.getLogger(__name__)

_EFFECT_LIMITS = {"beta": (-3.0, 3.0), "se": (0.0, 3.0)}
# Accepted but ignored: columns that `effect` and `plan` write, and other keys of [building].
_UNUSED = ("use", "location", "reduction_pct", "basis", "peak_day_saving_kwh")
_EXPERIMENT = ("date", "building", "setpoint_raised", "outdoor_temp_c")
_LOAD = re.compile(r"(cooling|heating|hvac|total|load)(_.*)?")
_OUTDOOR_LIMITS_C = (-60.0, 50.0)
_SATURDAY = 5


@dataclass(frozen=True)
class CampusBuilding:
    name: str
    features: dict[str, float]
    #: β and its standard error, if it was tested.
    effect: tuple[float, float] | None

    def tested(self) -> TestedBuilding | None:
        if self.effect is None:
            return None
        beta, se = self.effect
        return TestedBuilding(name=self.name, beta=beta, se=se, features=self.features)


def read_buildings(path: Path, *, all_tested: bool = False) -> list[CampusBuilding]:
    """A row for each building, with any of the features, and `beta` and `se` if it was tested."""
    required = ("building", *_EFFECT_LIMITS) if all_tested else ("building",)
    table = _with_rows(read_table(path, required, (*_EFFECT_LIMITS, *FEATURES, *_UNUSED)))
    names = table.texts("building", required=True)
    _refuse_repeats(table, names, lambda row: shown(names[row]))
    features = {name: numbers_within(table, name, LIMITS[name]).tolist() for name in FEATURES}
    beta, se = (numbers_within(table, *column).tolist() for column in _EFFECT_LIMITS.items())
    buildings = []
    for row, name in enumerate(names):
        untested = math.isnan(beta[row])
        if untested != math.isnan(se[row]) or (untested and all_tested):
            raise table.fault(row, f"{shown(name)} needs both beta and se. Fill them in.")
        given = {k: column[row] for k, column in features.items() if not math.isnan(column[row])}
        buildings.append(CampusBuilding(name, given, None if untested else (beta[row], se[row])))
    return buildings


def read_tested(path: Path) -> list[TestedBuilding]:
    return [peer for row in read_buildings(path, all_tested=True) if (peer := row.tested())]


def read_experiment(path: Path, load: str | None = None) -> dict[str, ExperimentDays]:
    """Each building's usable days, in the order in which the file first names the buildings."""
    table = read_daily(path, _EXPERIMENT)
    names, dates = building_days(table)
    column = load_column(table, load)
    loads = np.array(table.numbers(column))
    outdoor_c = numbers_within(table, "outdoor_temp_c", _OUTDOOR_LIMITS_C)
    raised = np.array(table.flags("setpoint_raised"))
    weekend = np.array([day.weekday() >= _SATURDAY for day in dates])
    weekend = np.where(np.array(table.texts("weekend")) == "", weekend, table.flags("weekend"))
    usable = (loads > 0) & ~np.isnan(outdoor_c) & (np.array(table.texts("setpoint_raised")) != "")
    if not usable.all():
        log.warning(
            "%s: days with an empty cell or no %s above 0 are left out: %d, the first on line %d.",
            *(table.name, column, (~usable).sum(), table.lines[usable.argmin()]),
        )
    owners = np.array(names)
    return {
        name: ExperimentDays(
            *(c[usable & (owners == name)] for c in (loads, raised, outdoor_c, weekend))
        )
        for name in dict.fromkeys(names)
    }


def read_daily(path: Path, required: Sequence[str]) -> CsvTable:
    """A table with a row for each building and day. Any extra column may be the load."""
    return _with_rows(read_table(path, required, None))


def building_days(table: CsvTable) -> tuple[list[str], list[date]]:
    names, dates = table.texts("building", required=True), table.dates("date")
    pairs = list(zip(names, dates, strict=True))
    _refuse_repeats(table, pairs, lambda row: f"{shown(names[row])} on {dates[row]}")
    return names, dates


def load_column(table: CsvTable, asked: str | None) -> str:
    others = [column for column in table.columns if column not in (*_EXPERIMENT, "weekend")]
    if asked is None:
        fitting = [column for column in others if _LOAD.fullmatch(column)] or others
    else:
        fitting = [column for column in others if column == key(asked)]
    if len(fitting) == 1:
        return fitting[0]
    cause = "which column is the load?" if asked is None else f"no load column {shown(asked)}."
    cure = f"Pass --load with one of {', '.join(others)}." if others else "Add one, as cooling_kwh."
    raise InputError(f"{table.name}: line {table.header_line}: {cause} {cure}")


def numbers_within(table: CsvTable, column: str, limits: tuple[float, float]) -> Floats:
    values, (least, most) = np.array(table.numbers(column)), limits
    for row in np.flatnonzero((values < least) | (values > most)):
        raise table.fault(
            int(row),
            f"{column} is {values[row]:g}, not from {least:g} to {most:g}. Check its unit.",
        )
    return values


def _with_rows(table: CsvTable) -> CsvTable:
    if not len(table):
        raise InputError(f"{table.name}: no rows under line {table.header_line}. Add some.")
    return table


def _refuse_repeats(table: CsvTable, keys: Sequence[object], named: Callable[[int], str]) -> None:
    first_rows: dict[object, int] = {}
    for row, row_key in enumerate(keys):
        if (first := first_rows.setdefault(row_key, row)) != row:
            raise table.fault(row, f"{named(row)} is on line {table.lines[first]} too. Keep one.")
