"""How much a plan owes to the transfer's α and weights (Triolo et al., tables D.7 and D.8)."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from flexedge.site.capacity.peers.features import FEATURES
from flexedge.site.capacity.peers.transfer import Tuning
from flexedge_export.planning.peaks import peak_cut
from flexedge_export.planning.plan import CampusPlan, Year
from flexedge_export.planning.tuning import ALPHAS, WEIGHTINGS
from flexedge_export.planning.wording import alpha_text
from flexedge_export.report.page import heading, paragraph, table


def peak_cut_pct(plan: CampusPlan, year: Year, tuning: Tuning) -> float:
    reduced = year.by_building @ np.exp(plan.effects.retuned(tuning))
    return 100 * peak_cut(year.usual, reduced, plan.event_days) / year.peak


def sensitivity_section(plan: CampusPlan) -> Iterator[Markup]:
    """Nothing if every building was tested."""
    effects, design, chosen = plan.effects, plan.design_year, plan.effects.tuning
    if effects.is_tested.all():
        return
    years = [year for year in plan.years if year.peak > 0]

    def cell(year: Year, tuning: Tuning) -> str:
        return f"{peak_cut_pct(plan, year, tuning):z.2f} %"

    by_alpha = [
        [
            alpha_text(alpha) + " (this plan)" * (alpha == chosen.alpha),
            *(cell(year, Tuning(alpha, chosen.feature_weights)) for year in years),
        ]
        for alpha in sorted({*ALPHAS, chosen.alpha})
    ]
    by_weights = {
        ", ".join(f"{weight:g}" for weight in np.array(weights)[effects.used]): weights
        for weights in (*WEIGHTINGS, chosen.feature_weights)
    }
    yield heading("With other settings of the transfer")
    yield paragraph("The peak cut for each α. At 0 all tested buildings count alike.")
    yield table(["α", *(str(year.number) for year in years)], by_alpha)
    if effects.used.any():
        yield paragraph(f"The weights are those of {', '.join(np.array(FEATURES)[effects.used])}.")
        rows = [
            [
                text + " (this plan)" * (weights == chosen.feature_weights),
                cell(design, Tuning(chosen.alpha, weights)),
            ]
            for text, weights in by_weights.items()
        ]
        yield table(["Weights", f"Peak cut in {design.number}"], rows)
