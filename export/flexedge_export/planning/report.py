"""A plan as one HTML page, and its buildings as rows of a CSV."""

import numpy as np
from markupsafe import Markup

from flexedge.site.capacity.peers.experiment import reduction_pct
from flexedge.site.capacity.peers.features import FEATURES
from flexedge.site.capacity.peers.stanford import STANFORD
from flexedge_export.planning import charts
from flexedge_export.planning.effects import Effects
from flexedge_export.planning.peaks import days_needed, peak_cut
from flexedge_export.planning.plan import CampusPlan
from flexedge_export.planning.prices import DailyPrices, prices_section
from flexedge_export.planning.sensitivity import sensitivity_section
from flexedge_export.planning.tuning import LEAST_TO_TUNE
from flexedge_export.planning.wording import alpha_text, counted, energy, findings, percent
from flexedge_export.report.page import heading, page, paragraph, table

CSV_HEADER = ("building", "beta", "se", "reduction_pct", "basis", "peak_day_saving_kwh")


def render(plan: CampusPlan, prices: DailyPrices | None = None) -> str:
    parts = [*map(paragraph, findings(plan)), *_peak(plan)]
    parts += prices_section(plan, prices) if prices else []
    parts += [*_buildings(plan), *_transfer(plan.effects), *sensitivity_section(plan)]
    return page("Demand response plan", [*parts, *_assumptions(plan)])


def csv_rows(plan: CampusPlan) -> list[tuple[str, float, float, float, str, float]]:
    effects = plan.effects
    return list(
        zip(
            effects.names,
            effects.beta.round(4).tolist(),
            effects.se.round(4).tolist(),
            reduction_pct(effects.beta).round(1).tolist(),
            ["tested" if tested else "peers" for tested in effects.is_tested],
            (plan.peak_day_kwh * -np.expm1(effects.beta)).round(1).tolist(),
            strict=True,
        )
    )


def _peak(plan: CampusPlan) -> list[Markup]:
    design = plan.design_year
    new_peak = design.peak - design.peak_cut(plan.event_days).expected
    header = (
        "Year",
        "Days",
        "Highest day",
        "Saved on that day",
        "Peak cut",
        "Event days that help",
    )
    rows = [
        (
            str(year.number),
            str(len(year.dates)),
            energy(year.peak),
            percent(year.peak_day_reduction(), year.peak),
            percent(year.peak_cut(plan.event_days), year.peak),
            str(days_needed(year.usual, year.reduced.load)),
            str((year.usual > new_peak * (1 + 1e-9)).sum()),
        )
        for year in plan.years
        if year.peak > 0
    ]
    return [
        heading("The peak"),
        charts.duration_curves(plan),
        *_extremes(plan),
        charts.cut_by_event_days(plan),
        table((*header, f"Days above {energy(new_peak)}"), rows),
        paragraph(
            "The intervals hold the experiments' noise and the error of borrowing an effect. "
            "With the noise alone, as Triolo et al. give it, the highest day's saving would read "
            f"{percent(design.peak_day_reduction(with_transfer=False), design.peak)}."
        ),
    ]


def _extremes(plan: CampusPlan) -> list[Markup]:
    year = plan.design_year
    least, most = (
        100 * peak_cut(year.usual, load, plan.event_days) / year.peak
        for load in plan.extreme_loads()
    )
    text = (
        f"Were every untested building like the least responsive tested one, the peak would fall "
        f"by {least:z.1f} %; like the most responsive, by {most:z.1f} %."
    )
    return [] if plan.effects.is_tested.all() else [paragraph(text)]


def _buildings(plan: CampusPlan) -> list[Markup]:
    effects = plan.effects
    saved = plan.peak_day_kwh * -np.expm1(effects.beta)
    least, expected, most = (
        reduction_pct(effects.beta + side * plan.reach * effects.se) for side in (1, 0, -1)
    )
    rows = [
        (
            effects.names[place],
            f"{expected[place]:z.1f} % ({least[place]:z.1f} to {most[place]:z.1f})",
            f"{plan.peak_day_kwh[place]:,.0f}",
            f"{saved[place]:z,.0f}",
            _source(effects, place),
        )
        for place in np.argsort(-saved, kind="stable")
    ]
    header = ("Building", "Reduction", "kWh on the highest day", "kWh saved", "Rests most on")
    return [heading("The buildings"), charts.building_effects(plan), table(header, rows)]


def _source(effects: Effects, place: int) -> str:
    if effects.is_tested[place]:
        return "its own test"
    weights = effects.weights[place]
    if len(weights) > 1 and np.ptp(weights) == 0:
        return "all peers alike"
    return f"{effects.peers[weights.argmax()].name} ({100 * weights.max():.0f} %)"


def _transfer(effects: Effects) -> list[Markup]:
    tuning, tuned = effects.tuning, effects.tuned
    weights = [
        f"{name} × {weight:g}"
        for name, weight, used in zip(FEATURES, tuning.feature_weights, effects.used, strict=True)
        if used
    ]
    source = ", which include the six of Triolo et al." if STANFORD[0] in effects.peers else "."
    parts = [
        heading("The transfer"),
        paragraph(
            f"Effects are borrowed from {counted(len(effects.peers), 'tested building')}{source} "
            f"Each counts by its distance to the power −α, with α = {alpha_text(tuning.alpha)}. "
            f"The features, with their weights: {', '.join(weights) or 'none in common'}."
        ),
    ]
    if tuned is None:
        return [*parts, paragraph(f"Tuning takes {LEAST_TO_TUNE} tested buildings or more.")]
    errors = tuned.held_out - [peer.beta for peer in effects.peers]
    return [
        *parts,
        paragraph(
            "A tested building that is kept out of both the tuning and the transfer has its β "
            f"predicted with an RMSE of {np.sqrt(np.mean(errors**2)):.3f}. "
            f"The mean of the others, which needs no features, gives {tuned.rmse[0, 0]:.3f}."
        ),
        charts.tuning_errors(effects, tuned),
    ]


def _assumptions(plan: CampusPlan) -> list[Markup]:
    loads, battery = plan.loads, plan.battery
    return [
        heading("What this assumes"),
        paragraph(
            "The highest days are known ahead, the effect on them is the one of the test days, and "
            "nothing rebounds on the day after. All loads are a whole day's, not an hour's."
        ),
        paragraph(
            f"The loads run from {loads.dates[0]} to {loads.dates[-1]}. "
            f"{100 * np.isnan(loads.kwh).mean():.1f} % of them were missing, and were filled in "
            "from the other buildings' loads on that day. "
            f"{100 * loads.raised.mean():.1f} % had a raised set point, whose effect was undone."
        ),
        paragraph(
            f"The battery holds the peak cut, at {battery.cop:g} kWh of load for each kWh of "
            f"electricity and an efficiency of {100 * battery.efficiency:g} %. "
            "Its cost is that of the hardware alone."
        ),
    ]
