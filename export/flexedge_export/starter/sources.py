"""The real buildings that the starter learns from, and whose data they are."""

from collections.abc import Collection, Iterable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from flexedge.config import SiteConfig
from flexedge.errors import InputError, explain
from flexedge.files.tables.table import CsvTable, read_table
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.baseline.days import HourlyHistory
from flexedge.site.baseline.weather_features import DRIVERS
from flexedge.site.screening.temperatures import SCREENED, placeholders
from flexedge_export.dataset import Recording

_COLUMNS = ("name", "file", "timezone", "country", "step_min", "role", "site")
#: Each data set's credit, and the sites that it gave.
_CREDITS = {
    "Building Data Genome 2 (Miller et al., Scientific Data 7, 368, 2020; CC BY-SA 4.0), with "
    "weather from the ASHRAE Great Energy Predictor III": "cockatoo fox hog panther rat",
    "Building Data Genome 1 (Miller and Meggers, Energy Procedia 122, 439-444, 2017; MIT licence, "
    "copyright 2016 Clayton Miller)": "bdg1n bdg1u cockatoo fox lamb peacock",
    "Oslo schools (Lien et al., SINTEF and Oslobygg KF, doi:10.60609/2hvr-wc82; CC BY 4.0)": "oslo",
    "Honda R&D Europe (Engel et al., Scientific Data, 2025, doi:10.5061/dryad.73n5tb363; "
    "CC0)": "honda",
    "CU-BEMS (Pipattanasomporn et al., Scientific Data 7, 241, 2020; CC BY 4.0)": "cubems",
}


class Building(NamedTuple):
    site: str
    is_hvac: bool
    hourly: HourlyHistory


def training_buildings(folder: Path, leave_out: Collection[str] = ()) -> list[Building]:
    """Those whose role in buildings.csv is `train`, up to the first test on their site."""
    table = read_table(folder / "buildings.csv", _COLUMNS, None)
    cells = [table.texts(column, required=column in _COLUMNS) for column in table.columns]
    rows = [dict(zip(table.columns, row, strict=True)) for row in zip(*cells, strict=True)]
    for row, step_min in zip(rows, table.numbers("step_min"), strict=True):
        row |= {"role": row["role"].lower(), "step_min": f"{step_min:g}"}
    if unknown := sorted(set(leave_out) - {row["site"] for row in rows}):
        raise InputError(f"buildings.csv has no site {', '.join(unknown)} to leave out")
    tests = [
        (row["site"], _first_test_day(table, place))
        for place, row in enumerate(rows)
        if row["role"] == "test" and row.get("test_from")
    ]
    return [
        _read(folder, row, [day for site, day in tests if site == row["site"]])
        for row in rows
        if row["role"] == "train" and row["site"] not in leave_out
    ]


def _first_test_day(table: CsvTable, row: int) -> datetime:
    try:
        return datetime.fromisoformat(table.texts("test_from")[row])
    except ValueError:
        raise table.fault(row, "test_from is no date. Write it as 2026-07-31.") from None


def credit(sites: Iterable[str]) -> str:
    """Names every data set that gave one of these sites, and any other site by its own name."""
    used = set(sites)
    named = [text for text, given in _CREDITS.items() if used & set(given.split())]
    others = sorted(used - set(" ".join(_CREDITS.values()).split()))
    return f"Trained on: {'; '.join([*named, *others, 'synthetic buildings'])}."


def _read(folder: Path, row: dict[str, str], test_days: list[datetime]) -> Building:
    # These files are tidy and their loads screened, and the general reader would take ten minutes.
    try:
        site = {key: row[key] for key in ("timezone", "country", "step_min")}
        config = SiteConfig.model_validate({"site": site | {"id": "b", "screen_steps": False}})
        frame = pd.read_csv(folder / row["file"])
        stamps = pd.to_datetime(frame.pop("time"), utc=True, format="ISO8601")
        frame.index = stamps.dt.as_unit("s").astype("int64")
        for day in test_days:
            frame = frame[frame.index < day.replace(tzinfo=config.zone).timestamp()]
        hours = config.grid.hourly
        times = config.grid.starts(hours.floor(frame.index[0]), hours.ceil(frame.index[-1] + 1))
        columns = {
            signal: frame[signal].reindex(times).to_numpy(np.float64)
            for signal in (*LOAD_SIGNALS, *DRIVERS)
            if signal in frame
        }
        for signal in columns.keys() & set(SCREENED):
            columns[signal] = np.where(
                placeholders(signal, columns[signal]), np.nan, columns[signal]
            )
        recording = Recording(config, (), times, columns)
        return Building(row["site"], recording.load_signal == "hvac_kw", recording.hourly())
    except ValidationError as error:
        raise InputError(f"buildings.csv: {row['name']}: {explain(error)}") from None
    except (OSError, LookupError, ValueError, StopIteration) as error:
        raise InputError(f"{row['file']}: not a tidy CSV with a load ({error!r})") from None
