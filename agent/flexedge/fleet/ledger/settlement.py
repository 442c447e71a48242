"""What an event delivered and earned, member by member and in all, over the time that it ran."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.capacity.bid import pay_kw
from flexedge.fleet.ledger.entries import (
    MARKET_RULES,
    WANTED,
    Assignment,
    FleetEvent,
    MemberResult,
    SettlementRow,
)
from flexedge.fleet.members.results import at_levels, total_measured
from flexedge.messages.common import number
from flexedge.messages.result import MarketBaseline, Promise, Result
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import iso, utc


class _Measured(NamedTuple):
    """One member's result, as it counts for the event."""

    result: MemberResult
    #: -1 if it went the wrong way, as after a change from heating to cooling.
    sign: int
    #: How long it ran within the event.
    ran_s: int

    def table(self) -> Floats:
        return np.asarray(self.sign * np.array(self.result.measured_kw)[:: self.sign])

    def market_kw(self, rule: str) -> float | None:
        if rule == "own":
            return self.sign * (self.result.measured_kw or ())[MEDIAN]
        baseline = self.result.market.get(rule)
        known = baseline.delivered_kw if baseline else None
        return None if known is None else self.sign * known


def settle(entry: FleetEvent, fleet: FleetSettings) -> list[SettlementRow]:
    """A row for each member that was called, then the fleet's, under the fleet's id."""
    members = sorted(entry.members.values(), key=lambda member: member.site)
    return [*(member_row(entry, member, fleet) for member in members), fleet_row(entry, fleet)]


def member_row(entry: FleetEvent, member: Assignment, fleet: FleetSettings) -> SettlementRow:
    asked_until = max(min(member.end, entry.ran_until), member.start)
    row: dict[str, Any] = {
        "event": entry.event.id,
        "site": member.site,
        "start": iso(member.start),
        "end": iso(asked_until),
        "setpoint_change_c": member.setpoint_change_c,
        "committed_kw": member.committed_kw,
        "promised_min_kw": member.min_kw,
        "promised_median_kw": member.median_kw,
    }
    measured = _measured(entry, member)
    if measured is None:
        return SettlementRow(**row, status=_why_unmeasured(entry, member))
    table = measured.table()
    # A member that stopped early is judged on its mean over all the time that it was asked for.
    mean_kw = float(table[MEDIAN]) * min(measured.ran_s / max(asked_until - member.start, 1), 1)
    row |= _delivery(table, measured.ran_s, entry.request.confidence)
    row |= _verdicts(mean_kw, member.committed_kw, member.min_kw)
    row |= {"end": iso(member.start + measured.ran_s)}
    if measured.sign < 0:
        row["status"] = "wrong_direction"
    return SettlementRow(
        **row,
        market_delivered_kw=measured.market_kw(fleet.pay_baseline),
        rebound_kwh=measured.result.rebound_kwh if measured.sign > 0 else None,
    )


def fleet_row(entry: FleetEvent, fleet: FleetSettings) -> SettlementRow:
    """A member with no known delivery adds nothing. The pay rule applies to the total alone."""
    plan, ran_s = entry.plan, entry.ran_until - entry.event.start_s
    row: dict[str, Any] = {
        "event": entry.event.id,
        "site": fleet.id,
        "start": iso(entry.event.start_s),
        "end": iso(entry.ran_until),
        "committed_kw": entry.committed_kw,
        "promised_min_kw": plan.min_kw,
        "promised_median_kw": plan.median_kw,
    }
    known = _all_measured(entry)
    if not known:
        return SettlementRow(**row, status="cancelled" if entry.record.withdrawn else "no_result")
    # The correlation of the measurement errors is not known here, so their bounds add.
    table = total_measured([one.table() * one.ran_s / ran_s for one in known], 1.0)
    row |= _delivery(table, ran_s, entry.request.confidence)
    row |= _verdicts(float(table[MEDIAN]), entry.committed_kw, plan.min_kw)
    if _lacks_results(entry):
        row["status"] = "incomplete"
    elif entry.record.cancelled:
        row["status"] = "cancelled"
    if (market_kw := _market_kw(known, fleet.pay_baseline, ran_s)) is not None:
        bid_kw = np.array(entry.committed_kw)
        paid_kw = float(pay_kw(bid_kw, np.array(market_kw), fleet.pay_from, fleet.pay_up_to))
        row |= {"market_delivered_kw": market_kw, "paid_kw": number(paid_kw)}
        row["paid_kwh"] = number(paid_kw * ran_s / HOUR_S)
    rebounds = [one.result.rebound_kwh if one.sign > 0 else None for one in known]
    if None not in rebounds:
        row["rebound_kwh"] = number(sum(kwh or 0.0 for kwh in rebounds))
    return SettlementRow(**row)


def fleet_result(entry: FleetEvent, fleet: str, noise_correlation: float, now: float) -> Result:
    """The members' results as one, for the buyer or the tier above."""
    event, known = entry.event, _all_measured(entry)
    tables = [one.table() * one.ran_s / event.duration_s for one in known]
    total = total_measured(tables, noise_correlation)
    least, most = at_levels(total)
    market = {
        rule: MarketBaseline(
            baseline_kw=None,
            delivered_kw=kw,
            days=min(one.result.market[rule].days for one in known if rule in one.result.market),
        )
        for rule in MARKET_RULES
        if (kw := _market_kw(known, rule, event.duration_s)) is not None
    }
    return Result(
        site=fleet,
        issued=utc(int(now)),
        id=event.id,
        start=event.start,
        end=event.end,
        direction=entry.request.direction,
        setpoint_change_c=event.setpoint_change_c,
        delivered_kw=number(float(total[MEDIAN])),
        min_kw=least,
        max_kw=most,
        committed_kw=event.committed_kw,
        # What was offered for other terms promises nothing about these.
        promised=None if entry.record.earlier_terms else promise_of(entry),
        market=market,
        flags=["missing_results"] if _lacks_results(entry) or not known else [],
    )


def promise_of(entry: FleetEvent) -> Promise | None:
    if not any(entry.plan.offered_kw):
        return None
    least, most = at_levels(np.array(entry.plan.offered_kw))
    calls = [member.called_at for member in entry.members.values() if member.called_at]
    return Promise(
        issued=utc(int(min(calls, default=entry.event.start_s))),
        basis=entry.plan.basis,
        median_kw=entry.plan.median_kw,
        min_kw=least,
        max_kw=most,
    )


def _measured(entry: FleetEvent, member: Assignment) -> _Measured | None:
    result = member.result
    if result is None or result.measured_kw is None:
        return None
    ran_s = min(result.end, entry.ran_until) - member.start
    sign = 1 if result.direction == entry.request.direction else -1
    return _Measured(result, sign, ran_s) if ran_s > 0 else None


def _all_measured(entry: FleetEvent) -> list[_Measured]:
    return [one for member in entry.members.values() if (one := _measured(entry, member))]


def _lacks_results(entry: FleetEvent) -> bool:
    return any(
        entry.awaits(member) or (member.result is not None and member.result.measured_kw is None)
        for member in entry.members.values()
    )


def _why_unmeasured(entry: FleetEvent, member: Assignment) -> str:
    if member.result and member.result.measured_kw is None:
        return "not_measured"
    if entry.awaits(member):
        return "no_result"
    return "cancelled" if member.state in WANTED else member.state


def _market_kw(known: Sequence[_Measured], rule: str, span_s: int) -> float | None:
    parts = [kw * one.ran_s / span_s for one in known if (kw := one.market_kw(rule)) is not None]
    return number(sum(parts)) if parts else None


def _delivery(table: Floats, ran_s: int, level: float) -> dict[str, float]:
    least, most = interval(table, level)
    figures = {"kw": table[MEDIAN], "min_kw": least, "max_kw": most}
    figures["kwh"] = table[MEDIAN] * ran_s / HOUR_S
    return {f"delivered_{name}": round(float(value), 3) for name, value in figures.items()}


def _verdicts(mean_kw: float, committed_kw: float, promised_kw: float) -> dict[str, str]:
    mean_kw = round(mean_kw, 3)
    return {
        "status": "met" if mean_kw >= committed_kw else "short",
        "promise": "kept" if mean_kw >= promised_kw else "broken",
    }
