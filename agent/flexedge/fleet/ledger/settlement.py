"""What a dispatched event delivered, member by member and in all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import pay_kw
from flexedge.fleet.dispatch.plan import Allocation, DispatchPlan
from flexedge.fleet.members.results import delivery_of, total_measured
from flexedge.messages.result import Result
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import iso


class SettlementRow(NamedTuple):
    """One row of the settlement. Bounds are at the plan's confidence."""

    event: str
    site: str
    start: str
    end: str
    setpoint_change_c: float | None
    committed_kw: float
    promised_min_kw: float
    promised_median_kw: float
    delivered_kw: float | None = None
    delivered_min_kw: float | None = None
    delivered_max_kw: float | None = None
    delivered_kwh: float | None = None
    market_delivered_kw: float | None = None
    rebound_kwh: float | None = None
    paid_kw: float | None = None
    status: str = "no_result"


def settle(
    plan: DispatchPlan, results: Mapping[str, Result], fleet: FleetSettings
) -> list[SettlementRow]:
    """A line for each member that was called, then the fleet's, under the fleet's id.

    A member whose delivery is not known adds nothing. The market's rule applies to the total alone.
    """
    lines = [_member_line(plan, call, results.get(call.site)) for call in plan.calls]
    known = [line for line in lines if line.delivered_kw is not None]
    committed_kw = plan.committed_kw
    total = _blank(plan, fleet.id, None, committed_kw, plan.min_kw, plan.median_kw)
    if known:
        # The correlation of the measurement errors is not known here, so their bounds add.
        table = total_measured([_toward_request(plan, results[line.site]) for line in known], 1.0)
        paid = pay_kw(np.array(committed_kw), table[MEDIAN], fleet.pay_from, fleet.pay_up_to)
        total = _measured(total, table, plan)._replace(
            market_delivered_kw=_sum([line.market_delivered_kw for line in known]),
            rebound_kwh=_sum([line.rebound_kwh for line in known]),
            paid_kw=round(float(paid), 3),
        )
        if len(known) < len(lines):
            total = total._replace(status="incomplete")
    return [*lines, total]


def _member_line(plan: DispatchPlan, call: Allocation, result: Result | None) -> SettlementRow:
    line = _blank(
        plan, call.site, call.setpoint_change_c, call.committed_kw, call.min_kw, call.median_kw
    )
    if result is None:
        return line
    if result.delivered_kw is None:
        return line._replace(status="not_measured")
    line = _measured(line, _toward_request(plan, result), plan)
    if result.direction != plan.request.direction:
        return line._replace(status="wrong_direction")
    market = result.market.get("mean_of_10")
    return line._replace(
        market_delivered_kw=market.delivered_kw if market else None,
        rebound_kwh=result.rebound.energy_kwh if result.rebound else None,
    )


def _toward_request(plan: DispatchPlan, result: Result) -> Floats:
    """The measured kW, negated if the member went the wrong way, as after a change of mode."""
    table = delivery_of(result).measured
    return table if result.direction == plan.request.direction else -table[::-1]


def _blank(
    plan: DispatchPlan,
    site: str,
    change_c: float | None,
    committed: float,
    least: float,
    median: float,
) -> SettlementRow:
    start, end = iso(plan.request.start_s), iso(plan.request.end_s)
    return SettlementRow(plan.id, site, start, end, change_c, committed, least, median)


def _measured(line: SettlementRow, table: Floats, plan: DispatchPlan) -> SettlementRow:
    least, most = interval(table, plan.request.confidence)
    delivered_kw = round(float(table[MEDIAN]), 3)
    return line._replace(
        delivered_kw=delivered_kw,
        delivered_min_kw=round(float(least), 3),
        delivered_max_kw=round(float(most), 3),
        delivered_kwh=round(delivered_kw * plan.request.duration_s / HOUR_S, 3),
        status="met" if delivered_kw >= line.committed_kw else "short",
    )


def _sum(values: list[float | None]) -> float | None:
    return None if None in values else round(sum(value or 0.0 for value in values), 3)
