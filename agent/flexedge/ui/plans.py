"""A plan in words and a table, for the person who has to approve it."""

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from flexedge.fleet.dispatch.plan import DispatchPlan
from flexedge.messages.capacity import Product
from flexedge.ui.tables import table

_HEADER = ("site", "set point", "tag", "basis", "least kW", "likely kW", "most kW")


def describe(plan: DispatchPlan, zone: ZoneInfo) -> str:
    request = plan.request
    start = datetime.fromtimestamp(request.start_s, zone)
    amount = f"{request.kw:,g} kW" if request.kw else f"at up to {request.step_c:g} °C"
    lines = [
        f"Event {plan.id}: {request.direction} {amount} for {request.duration_s // 60} min "
        f"from {start:%a %Y-%m-%d %H:%M %Z}, at confidence {request.confidence:g}"
    ]
    if plan.allocations:
        misses = round(2 / (1 - request.confidence))
        lines += [
            "",
            *_table(plan),
            "",
            f"About one such event in {misses} delivers less than {plan.min_kw:,.1f} kW. "
            f"The bid with the highest expected pay is {plan.bid_kw:,.1f} kW.",
        ]
        if not plan.learned:
            lines.append("The fleet has no record of such events yet, so the bounds simply add.")
    if not plan.met:
        most = f"At most {plan.min_kw:,.1f} kW" if plan.allocations else "Nothing"
        lines += ["", f"The need cannot be met. {most} can be promised at this confidence."]
    return "\n".join(lines)


def alternatives(
    lower: Iterable[DispatchPlan], products: Iterable[Product], plan: DispatchPlan
) -> list[str]:
    """Hints for an unmet request, from the plans at lower confidence and the products on offer."""
    request = plan.request
    lines = [
        f"At confidence {other.request.confidence:g}: "
        + ("the need can be met." if other.met else f"at most {other.min_kw:,.1f} kW.")
        for other in lower
        if other.allocations
    ]
    minutes = sorted({p.duration_s // 60 for p in products if p.direction == request.direction})
    if not minutes:
        lines.append(f"No member that is online has a current offer to {request.direction}.")
    elif not minutes[0] <= request.duration_s / 60 <= minutes[-1]:
        between = ", and any in between" if len(minutes) > 1 else ""
        lines.append(f"Durations on offer: {', '.join(map(str, minutes))} min{between}.")
    if not plan.allocations and not lines:
        lines.append("No free member offers anything sure for that start; it may be too far ahead.")
    return lines


def _table(plan: DispatchPlan) -> list[str]:
    rows = [_HEADER] + [
        (
            one.site,
            f"{one.setpoint_change_c:+g} °C",
            one.tag or "-",
            one.basis,
            *(f"{kw:,.1f}" for kw in (one.min_kw, one.median_kw, one.max_kw)),
        )
        for one in plan.allocations
    ]
    totals = (f"{kw:,.1f}" for kw in (plan.min_kw, plan.median_kw, plan.max_kw))
    rows.append(("together", "", "", "", *totals))
    return table(rows, "<><<>")
