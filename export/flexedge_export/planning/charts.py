"""The plots of a plan."""

import math

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from flexedge.site.capacity.peers.experiment import reduction_pct
from flexedge_export.planning.effects import Effects
from flexedge_export.planning.peaks import days_needed, with_events
from flexedge_export.planning.plan import CampusPlan
from flexedge_export.planning.tuning import ALPHAS, WEIGHTINGS, TunedTransfer
from flexedge_export.planning.wording import alpha_text, energy_unit
from flexedge_export.report.page import COLOURS, chart, drawing

_USUAL, _EVENTS = COLOURS[:2]
_FAINT = "#bbbbbb"
_MOST_NAMED = 30
_LONGEST_NAME = 28


def duration_curves(plan: CampusPlan) -> Markup:
    year = plan.design_year
    unit, size = energy_unit(year.peak)
    shown = min(len(year.usual), max(100, 2 * plan.event_days))
    ranks = np.arange(1, shown + 1)
    high, expected, low, *extremes = (
        np.sort(with_events(year.usual, load, plan.event_days))[::-1][:shown] / size
        for load in (*year.bounds(), *plan.extreme_loads())
    )
    with drawing(10, 3.8) as figure:
        top, whole = figure.subplots(1, 2)
        top.plot(ranks, np.sort(year.usual)[::-1][:shown] / size, color=_USUAL, label="As usual")
        top.plot(ranks, expected, color=_EVENTS, label=f"Event days: {plan.event_days}")
        top.fill_between(ranks, low, high, color=_EVENTS, alpha=0.2, linewidth=0)
        for curve, name, dashes in zip(extremes, ("Least", "Most"), ("--", ":"), strict=True):
            if not plan.effects.is_tested.all():
                top.plot(ranks, curve, dashes, color=_EVENTS, linewidth=1, label=f"{name} effect")
        top.set_title(f"The highest days of {year.number}")
        for other in plan.years:
            curve = np.sort(other.usual)[::-1] / size
            whole.plot(np.arange(1, len(curve) + 1), curve, label=str(other.number))
        whole.axhline(expected[0], color="black", linestyle="--", linewidth=1, label="New peak")
        whole.set_title("Every day, as usual")
        whole.set_ylim(bottom=0)
        for axes in (top, whole):
            axes.set(xlabel="Days, highest first", ylabel=f"{unit} a day")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        top.legend()
        whole.legend(ncols=3, loc="lower left")
        return chart(figure, "Load duration curves. The band is the interval.")


def cut_by_event_days(plan: CampusPlan) -> Markup:
    year = plan.design_year
    most = max(days_needed(year.usual, year.bounds()[2]), plan.event_days) + 3
    counts = range(min(most, len(year.usual)) + 1)
    least, expected, best = 100 * np.array([year.peak_cut(n) for n in counts]).T / year.peak
    with drawing(10, 3) as figure:
        axes = figure.subplots()
        axes.plot(counts, expected, color=_EVENTS, marker=".")
        axes.fill_between(counts, least, best, color=_EVENTS, alpha=0.2, linewidth=0)
        axes.axvline(min(plan.event_days, counts[-1]), color="black", linestyle="--", linewidth=1)
        axes.set(xlabel=f"Event days in {year.number}", ylabel="Peak cut, %")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return chart(figure, "What each further event day is worth. The dashed line is this plan.")


def building_effects(plan: CampusPlan) -> Markup:
    effects = plan.effects
    order = np.argsort(-effects.beta, kind="stable")
    beta, margin = effects.beta[order], plan.reach * effects.se[order]
    places, named = np.arange(len(order)), len(order) <= _MOST_NAMED
    with drawing(10, 1.3 + 0.22 * min(len(order), _MOST_NAMED)) as figure:
        axes = figure.subplots()
        for label, colour, kind in (("Tested", _EVENTS, True), ("Borrowed", _USUAL, False)):
            rows = effects.is_tested[order] == kind
            if rows.any():
                ends = (reduction_pct(beta + side * margin)[rows] for side in (1, -1))
                axes.hlines(places[rows], *ends, color=colour, alpha=0.8 if kind else 0.35)
                style = "o" if named or kind else "."
                axes.plot(reduction_pct(beta[rows]), places[rows], style, color=colour, label=label)
        labels = [effects.names[place][:_LONGEST_NAME] for place in order]
        axes.set_yticks(places if named else [], labels if named else [])
        axes.set(xlabel="Reduction, %", ylabel="" if named else "Buildings, by effect")
        figure.legend(loc="outside upper right", ncols=2)
        return chart(figure, "Each building's effect, with its interval.")


def tuning_errors(effects: Effects, tuned: TunedTransfer) -> Markup:
    chosen = WEIGHTINGS.index(tuned.tuning.feature_weights)
    measured = reduction_pct(np.array([peer.beta for peer in effects.peers]))
    with drawing(10, 3.8) as figure:
        errors, check = figure.subplots(1, 2)
        errors.plot(tuned.rmse.T, color=_FAINT, linewidth=0.8)[0].set_label("Other weights")
        errors.plot(tuned.rmse[chosen], color=_EVENTS, linewidth=2, label="Chosen weights")
        if tuned.tuning.alpha in ALPHAS:
            place = ALPHAS.index(tuned.tuning.alpha)
            errors.plot(place, tuned.rmse[chosen, place], "o", color=_EVENTS)
        errors.set_xticks(range(len(ALPHAS)), map(alpha_text, ALPHAS))
        errors.set(xlabel="α", ylabel="Leave-one-out RMSE of β", ylim=(0, None))
        errors.legend()
        ends = (min(0, math.floor(measured.min())), math.ceil(measured.max()))
        check.plot(ends, ends, color=_FAINT, linewidth=1)
        check.plot(measured, reduction_pct(tuned.held_out), "o", color=_USUAL)
        check.set(xlabel="Measured reduction, %", ylabel="Predicted without it, %")
        return chart(figure, "Left: the tuning. Right: tested buildings, predicted by the others.")
