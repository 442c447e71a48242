"""A plan's figures in words, for the report and for the terminal."""

import math

from flexedge.site.capacity.peers.experiment import STEP_C
from flexedge_export.planning.peaks import days_needed
from flexedge_export.planning.plan import CampusPlan, Interval

_MWH_FROM_KWH = 10_000


def energy_unit(kwh: float) -> tuple[str, int]:
    """The unit that suits an amount, and its size in kWh."""
    return ("MWh", 1000) if abs(kwh) >= _MWH_FROM_KWH else ("kWh", 1)


def energy(kwh: float) -> str:
    unit, size = energy_unit(kwh)
    return f"{kwh / size:z,.{int(size > 1)}f} {unit}"


def percent(kwh: Interval, of_kwh: float) -> str:
    least, expected, most = (100 * value / of_kwh for value in kwh)
    return f"{expected:z.1f} % ({least:z.1f} to {most:z.1f})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def alpha_text(alpha: float) -> str:
    return "∞" if math.isinf(alpha) else f"{alpha:g}"


def findings(plan: CampusPlan) -> list[str]:
    year, battery = plan.design_year, plan.battery
    reduction, cut = year.peak_day_reduction(), year.peak_cut(plan.event_days)
    least, capacity, most = (energy(battery.capacity_kwh(kwh)) for kwh in cut)
    return [
        f"The campus has {counted(len(plan.effects.names), 'building')}, "
        f"{plan.effects.is_tested.sum()} of them tested. Its highest day was {year.peak_date}, "
        f"at {energy(year.peak)} of {'heat' if plan.loads.thermal else 'electricity'}. "
        f"Ranges are {100 * plan.confidence:g} % intervals.",
        f"Moving every set point by {STEP_C} °C for that day saves "
        f"{percent(reduction, year.peak)}, or {energy(reduction.expected)}.",
        f"With {counted(plan.event_days, 'event day')}, the peak of {year.number} falls by "
        f"{percent(cut, year.peak)}, to {energy(year.peak - cut.expected)}. Nothing more is "
        f"gained past {counted(days_needed(year.usual, year.reduced.load), 'event day')}.",
        f"A battery that did the same would hold {capacity} of electricity ({least} to {most}), "
        f"and cost about {float(f'{battery.cost(cut.expected):.2g}'):,.0f} "
        f"at {battery.cost_per_kwh:g} a kWh.",
    ]
