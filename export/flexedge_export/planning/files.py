"""The tables that a plan is made from."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexedge.arrays import Floats
from flexedge.errors import InputError, suggestion
from flexedge.files.buildings import (
    CampusBuilding,
    building_days,
    load_column,
    numbers_within,
    read_buildings,
    read_daily,
)
from flexedge.files.tables.cells import shown
from flexedge.files.tables.table import CsvTable
from flexedge_export.planning.loads import DailyLoads

_KWH_IN = {
    "kwh": 1.0,
    "mwh": 1000.0,
    "mj": 1 / 3.6,
    "gj": 1000 / 3.6,
    "ton_h": 3.516853,
    "kbtu": 0.2930711,
    "mmbtu": 293.0711,
}
_UNIT = re.compile(rf"(?:.*_)?(?P<unit>{'|'.join(_KWH_IN)})(?P<per_area>(?:_per)?_m2)?(?:_day)?")
_LOAD_LIMITS = (0.0, 1e12)


def read_campus(path: Path, effects_path: Path | None) -> list[CampusBuilding]:
    """The buildings, with any effects from the second table in place of the first one's."""
    campus = {building.name: building for building in read_buildings(path)}
    for tested in read_buildings(effects_path, all_tested=True) if effects_path else ():
        if tested.name not in campus:
            hint = suggestion(tested.name, list(campus))
            raise InputError(f"{effects_path}: {shown(tested.name)} is not in {path}; {hint}")
        campus[tested.name] = replace(campus[tested.name], effect=tested.effect)
    return list(campus.values())


def read_loads(path: Path, campus: Sequence[CampusBuilding], load: str | None) -> DailyLoads:
    table = read_daily(path, ("date", "building"))
    names, dates = building_days(table)
    places = {building.name: place for place, building in enumerate(campus)}
    for row, name in enumerate(names):
        if name not in places:
            hint = suggestion(name, list(places))
            raise table.fault(row, f"{shown(name)} is not in the table of buildings; {hint}")
    owners = np.array([places[name] for name in names])
    column = load_column(table, load)
    values = numbers_within(table, column, _LOAD_LIMITS) * _kwh_in(table, column, campus)[owners]
    known = ~np.isnan(values)
    for place in np.setdiff1d(range(len(campus)), owners[known]):
        raise InputError(
            f"{table.name}: {shown(campus[place].name)} has no load on any day. "
            "Add its rows, or take it out of the table of buildings."
        )
    if not values[known].any():
        raise InputError(f"{table.name}: every {column} is 0. Give days with some load.")

    days, rows = np.unique(np.array(dates, "datetime64[D]")[known], return_inverse=True)
    kwh = np.full((len(days), len(campus)), np.nan)
    raised = np.zeros(kwh.shape, dtype=bool)
    kwh[rows, owners[known]] = values[known]
    raised[rows, owners[known]] = np.array(table.flags("setpoint_raised"))[known]
    return DailyLoads(days.tolist(), kwh, raised, thermal=column.startswith(("cooling", "heating")))


def _kwh_in(table: CsvTable, column: str, campus: Sequence[CampusBuilding]) -> Floats:
    """The factor from the load column's unit to kWh, for each building."""
    place = f"{table.name}: line {table.header_line}"
    named = _UNIT.fullmatch(column)
    if named is None:
        raise InputError(
            f"{place}: {shown(column)} names no unit of energy. "
            f"End it in _{', _'.join(_KWH_IN)}; then _per_m2, if it is by floor area."
        )
    if not named["per_area"]:
        return np.full(len(campus), _KWH_IN[named["unit"]])
    for building in campus:
        if "floor_area_m2" not in building.features:
            raise InputError(
                f"{place}: {column} is by floor area. "
                f"Give {shown(building.name)} a floor_area_m2 in the table of buildings."
            )
    return np.array([_KWH_IN[named["unit"]] * b.features["floor_area_m2"] for b in campus])
