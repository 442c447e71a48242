"""The backtest as one HTML page: tables, fan charts, reliability, and error by lead time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from flexedge import __version__
from flexedge.stats.quantiles import LEVELS, MEDIAN, interval
from flexedge_export.backtest import offer_report, tables
from flexedge_export.backtest.scoring import Backtest, Week
from flexedge_export.report.page import COLOURS, chart, drawing, heading, page, paragraph, table

_BANDS = (0.95, 0.8, 0.5)
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
_GLOSSARY = (
    "RMSE, MAE and R2 judge the median. Pinball is the mean loss over eleven quantiles.",
    "PICP is the share of loads inside the interval, and ACE is PICP less the level: below zero, "
    "the interval promised too much. PINAW is its mean width over the range of the load.",
    "CWC (best at 1) and the Winkler score (best at 0) each weigh width against misses.",
    "Tags is the share of hours whose load level (low, middle or high in its day) was foreseen.",
    "A baseline's interval comes from its own errors in the four weeks before. Steps in events and "
    "their rebounds, and steps that a model was trained on, are not scored.",
)


def report(
    results: Mapping[str, Backtest], failures: Sequence[str], level: float, foreseen: bool
) -> str:
    weather = "the recorded weather as a perfect forecast" if foreseen else "no weather forecast"
    parts = [paragraph(f"flexedge {__version__} on recorded data, with {weather}.")]
    if failures:
        parts += [heading("Sites that failed"), *map(paragraph, failures)]
    if len(results) > 1:
        parts += [heading("All sites"), paragraph(f"These are {tables.fleet_caption(level)}.")]
        parts.append(table(*tables.fleet_table(results, level)))
    for label, result in results.items():
        parts += _site(label, result, level)
    has_offers = any(result.events for result in results.values())
    glossary = map(paragraph, _GLOSSARY + offer_report.GLOSSARY * has_offers)
    return page("Backtest", [*parts, heading("Reading the figures"), *glossary])


def as_text(results: Mapping[str, Backtest], level: float) -> str:
    parts = []
    for label, result in results.items():
        forecasts = tables.site_table(result, level)
        parts.append(f"{label}: {tables.site_caption(result, level)}\n{forecasts.text()}")
        if result.events:
            offers = offer_report.offers_table(result.events, [level])
            parts.append(f"{label}: {offer_report.caption(result)}\n{offers.text()}")
    if len(results) > 1:
        means = tables.fleet_table(results, level)
        parts.append(f"all sites: {tables.fleet_caption(level)}\n{means.text()}")
    return "\n\n".join(parts)


def _site(label: str, result: Backtest, level: float) -> Iterator[Markup]:
    yield heading(label)
    yield paragraph(f"{tables.site_caption(result, level)}.")
    yield table(*tables.site_table(result, level))
    yield heading("Reliability and lead time", 3)
    with drawing(10, 4.2) as figure:
        left, right = figure.subplots(1, 2)
        _reliability(left, result)
        _by_lead(right, result)
        figure.legend(right.get_lines(), list(result.scores), loc="outside lower center", ncols=4)
    yield chart(
        figure,
        f"{label}. Left, reliability: below the diagonal, intervals were too narrow. "
        "Right, error by lead time, of hourly forecasts for the same sample of days.",
    )
    yield table(*tables.levels_table(result))
    if result.events:
        yield from offer_report.offers_section(label, result, level)
    for title, week in result.weeks.items():
        yield heading(title, 3)
        yield _fans(f"{label}, {title.lower()}", result, week)


def _style(result: Backtest, name: str) -> dict[str, Any]:
    """Models in colour, and baselines in grey."""
    place, models = list(result.scores).index(name), len(result.models)
    if place < models:
        return {"color": COLOURS[place % len(COLOURS)], "linewidth": 2, "zorder": 3}
    return {"color": "#888888", "linewidth": 1, "linestyle": _DASHES[place - models]}


def _reliability(axes: Axes, result: Backtest) -> None:
    axes.plot([0.45, 1], [0.45, 1], color="#e0e0e0", linewidth=6, zorder=1)
    for name, scores in result.scores.items():
        held = [scores.by_level[level].picp for level in LEVELS]
        marker = "o" if name in result.models else ""
        axes.plot(LEVELS, held, marker=marker, markersize=4, **_style(result, name))
    axes.set(xlabel="stated confidence", ylabel="share of loads inside", xticks=LEVELS)


def _by_lead(axes: Axes, result: Backtest) -> None:
    for name, scores in result.scores.items():
        leads_h = 1 + np.arange(len(scores.mae_by_lead_kw))
        marker = "o" if len(leads_h) == 1 else ""
        axes.plot(leads_h, scores.mae_by_lead_kw, marker=marker, **_style(result, name))
    axes.set(xlabel="hours ahead", ylabel="mean absolute error, kW", ylim=(0, None))


def _fans(caption: str, result: Backtest, week: Week) -> Markup:
    moments = [result.local(time) for time in week.times.tolist()]
    days = {
        moment.date(): time for moment, time in zip(moments[::-1], week.times[::-1], strict=True)
    }
    with drawing(10, 0.8 + 2.1 * len(week.quantiles)) as figure:
        rows = figure.subplots(len(week.quantiles), sharex=True, sharey=True, squeeze=False)[:, 0]
        for axes, (name, quantiles) in zip(rows, week.quantiles.items(), strict=True):
            colour = _style(result, name)["color"]
            for depth, level in enumerate(_BANDS):
                shade = {"color": colour, "alpha": 0.15 + 0.08 * depth, "linewidth": 0}
                low, high = interval(quantiles, level)
                axes.fill_between(week.times, low, high, label=f"{level:.0%}", **shade)
            axes.plot(week.times, quantiles[:, MEDIAN], color=colour, linewidth=1, label="median")
            axes.plot(week.times, week.load_kw, color="black", linewidth=1, label="measured")
            axes.set_title(name, loc="left", fontsize="medium")
            axes.set_ylabel("kW")
            axes.margins(x=0)
        rows[-1].set_xticks(list(days.values()), [f"{day:%a %d %b}" for day in days], ha="left")
        figure.legend(*rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return chart(
        figure, f"{caption}: fan chart of each midnight's forecast, and the load that came."
    )
