"""The offers of a backtest: promised beside delivered, as tables and plots."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from flexedge.arrays import Bools, Floats, filled, known_mean, ratio
from flexedge.stats.quantiles import LEVELS, MEDIAN, interval
from flexedge_export.backtest.metrics import interval_scores
from flexedge_export.backtest.offers import EARLY, METHODS, JudgedEvent
from flexedge_export.backtest.scoring import Backtest
from flexedge_export.backtest.tables import ScoreTable, figure_text
from flexedge_export.report.page import COLOURS, chart, drawing, heading, paragraph, table

#: The fourth to the eighth shed show how soon a site is firm.
_FIRST_SHEDS = slice(3, 8)
_NEAR = 0.2
GLOSSARY = (
    "An event is judged on the offer of the local midnight before it. Kept is the share of events "
    "that delivered the minimum, and inside the share within the interval. Over sheds, firm is "
    "the minimums as a share of delivery, and near the share of medians within 20 % of it. Columns "
    f"that are not marked early leave out the first {EARLY} events; firm early is of sheds 4 to 8.",
    "The quotient is the capacity of Jiang, Hui and Song (eq. 6 and 7), held to at most the load. "
    "The RC model is that of Jiang, Hui, Hu, Wang and Song (eq. 18 and 19). Both get the same "
    "baseline as flexedge, and neither learns from events.",
)


def caption(result: Backtest) -> str:
    events = result.events
    text = f"offers of {result.models[0]} for {len(events)} events, against "
    if not result.has_truth:
        return f"{text}their results"
    delivered_kw, measured_kw = (
        np.array([(e.delivered_kw, e.measured_kw) for e in events if e.sheds and not e.is_early])
        .reshape(-1, 2)
        .T
    )
    error = ratio(np.abs(filled(measured_kw) - delivered_kw).sum(), np.abs(delivered_kw).sum())
    off = "" if np.isnan(error) else f"; the results of later sheds were {error:.1%} off it"
    return f"{text}the truth{off}"


def offers_table(events: Sequence[JudgedEvent], levels: Sequence[float]) -> ScoreTable:
    offered_kw = np.array([event.offered_kw for event in events])
    delivered_kw = np.array([event.delivered_kw for event in events])
    early, sheds = np.array([(event.is_early, event.sheds) for event in events]).T
    rows = [
        [name, f"{level:.0%}", *map(figure_text, _scores(kw, delivered_kw, early, sheds, level))]
        for name, kw in zip(METHODS, offered_kw.transpose(1, 0, 2), strict=True)
        if not np.isnan(kw).all()
        for level in levels
    ]
    header = ["method", "level", "kept early", "kept", "inside", "firm early", "firm", "near"]
    return ScoreTable([*header, "PINAW", "CWC"], rows)


def _scores(
    offered_kw: Floats, delivered_kw: Floats, early: Bools, sheds: Bools, level: float
) -> list[float]:
    least_kw, most_kw = interval(offered_kw, level)
    known = ~np.isnan(least_kw)
    later, kept = known & ~early, 1.0 * (delivered_kw >= least_kw)
    near = np.abs(offered_kw[:, MEDIAN] - delivered_kw) <= _NEAR * np.abs(delivered_kw)
    figures = [
        known_mean(kept[known & early]),
        known_mean(kept[later]),
        known_mean((kept * (delivered_kw <= most_kw))[later]),
        *(
            ratio(least_kw[rows].clip(min=0).sum(), delivered_kw[rows].sum())
            for rows in (np.flatnonzero(known & sheds)[_FIRST_SHEDS], later & sheds)
        ),
        known_mean(1.0 * near[later & sheds]),
    ]
    band = interval_scores(offered_kw[later], delivered_kw[later], level) if later.any() else None
    return [*map(float, figures), *((band.pinaw, band.cwc) if band else (np.nan, np.nan))]


def offers_section(label: str, result: Backtest, level: float) -> Iterator[Markup]:
    yield heading("Offers", 3)
    yield paragraph(f"These are the {caption(result)}.")
    yield _promised_and_delivered(label, result, level)
    yield table(*offers_table(result.events, LEVELS))


def _promised_and_delivered(label: str, result: Backtest, level: float) -> Markup:
    events = result.events
    places, signs = np.arange(len(events)), np.array([1 if e.sheds else -1 for e in events])
    delivered_kw = np.array([event.delivered_kw for event in events])
    named = places[:: 1 + len(events) // 8]
    with drawing(10, 6.6) as figure:
        rows = figure.subplots(len(METHODS), sharex=True)
        for method, (axes, name) in enumerate(zip(rows, METHODS, strict=True)):
            offered_kw = np.array([event.offered_kw[method] for event in events])
            least_kw, most_kw = interval(offered_kw, level)
            short = delivered_kw < least_kw
            style = {"color": COLOURS[0], "alpha": 0.35, "label": f"{level:.0%} interval"}
            axes.bar(places, signs * (most_kw - least_kw), 0.7, signs * least_kw, **style)
            axes.plot(places, signs * offered_kw[:, MEDIAN], "_", color=COLOURS[0], label="median")
            axes.plot(places[~short], (signs * delivered_kw)[~short], "k.", label="delivered")
            shorts = places[short], (signs * delivered_kw)[short]
            axes.plot(*shorts, "x", color=COLOURS[1], label="under the minimum")
            axes.set_title(name, loc="left", fontsize="medium")
            axes.set_ylabel("kW shed")
        # A first offer can be many times as wide as all later ones.
        reach_kw = 2 * np.abs(delivered_kw).max() + 1e-3
        rows[0].set_ylim(*np.clip(rows[0].get_ylim(), -reach_kw, reach_kw))
        rows[-1].set_xticks(
            named, [f"{result.local(events[n].event.start_s):%d %b}" for n in named]
        )
        figure.legend(*rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return chart(figure, f"{label}: each event's offer and delivery. Absorbing lies below zero.")
