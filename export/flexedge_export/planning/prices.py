"""How a campus's highest days meet the grid's prices (Triolo et al., figure 8)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from markupsafe import Markup

from flexedge.arrays import Floats, filled, known_mean, ratio
from flexedge.errors import InputError
from flexedge.files.tables.table import read_table
from flexedge_export.planning.plan import CampusPlan
from flexedge_export.planning.wording import counted, energy_unit
from flexedge_export.report.page import COLOURS, chart, drawing, heading, paragraph


@dataclass(frozen=True)
class DailyPrices:
    """For each day of the design year; unknown where the table has none."""

    price: Floats
    grid_peak_mw: Floats


def read_prices(path: Path, dates: list[date]) -> DailyPrices:
    """Several rows of one date, such as its hours, give its mean price and its highest load."""
    table = read_table(path, ("date", "price"), ("grid_peak_mw",))
    places = {day: place for place, day in enumerate(dates)}
    rows = np.array(
        [places.get(day, len(dates)) for day in table.dates("date")] if len(table) else [], int
    )
    price, peak_mw = np.array(table.numbers("price")), np.full(len(dates) + 1, np.nan)
    np.fmax.at(peak_mw, rows, table.numbers("grid_peak_mw"))
    mean = ratio(*(np.bincount(rows, v, len(peak_mw)) for v in (filled(price), ~np.isnan(price))))
    if np.isnan(mean[:-1]).all():
        raise InputError(
            f"{table.name}: no price from {dates[0]} to {dates[-1]}, the year of the highest load. "
            "Add those days."
        )
    return DailyPrices(mean[:-1], peak_mw[:-1])


def prices_section(plan: CampusPlan, prices: DailyPrices) -> Iterator[Markup]:
    year, price = plan.design_year, prices.price
    is_event = np.isin(
        np.arange(len(price)), np.argsort(-year.usual, kind="stable")[: plan.event_days]
    )
    priced = is_event & ~np.isnan(price)
    yield heading("The highest days and the grid")
    if priced.any():
        is_dear = price >= np.nanquantile(price, 0.9)
        yield paragraph(
            f"On {counted(int(priced.sum()), 'event day')} of {year.number}, the price was "
            f"{known_mean(price[priced]):,.4g} on average, against {known_mean(price):,.4g} on all "
            f"days. {int(is_dear[priced].sum())} of them lay in the dearest tenth."
        )
    unit, size = energy_unit(year.peak)
    across, title = prices.grid_peak_mw, "The grid's peak load, MW"
    if np.isnan(across).all():
        across, title = year.usual / size, f"The campus's load, {unit} a day"
    with drawing(10, 3.8) as figure:
        axes = figure.subplots()
        axes.plot(across[~is_event], price[~is_event], ".", color=COLOURS[0], label="Other days")
        axes.plot(across[is_event], price[is_event], "o", color=COLOURS[1], label="Event days")
        axes.set(xlabel=title, ylabel="Mean price of the day")
        axes.legend()
    yield chart(figure, f"Each day of {year.number}. Event days are the campus's highest.")
