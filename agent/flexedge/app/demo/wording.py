"""The demo's messages as tables and sentences."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from flexedge.app.demo.campus import FLEET, ZONE
from flexedge.fleet.dispatch.plan import Allocation, DispatchPlan
from flexedge.fleet.ledger.entries import SettlementRow
from flexedge.messages.capacity import Capacity, Direction, Offer
from flexedge.messages.common import Numbers, Series, level_key
from flexedge.messages.envelope import Envelope
from flexedge.timeline.grid import HOUR_S
from flexedge.ui.tables import table

CONFIDENCE = 0.9
_LEVEL = level_key(CONFIDENCE)
_COLUMNS: tuple[tuple[Direction, int], ...] = (("shed", 1), ("shed", 2), ("shed", 3), ("absorb", 2))
_BAR_WIDTH = 40


def clock(time: float) -> str:
    return f"{datetime.fromtimestamp(time, ZONE):%H:%M}"


def _indented(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"  {line}" for line in table(rows, "<>", gap=3))


def offer_of(capacity: Capacity, direction: Direction, step_c: float) -> Offer:
    """The first that fits, which is the one for an hour."""
    return next(o for o in capacity.offers if (o.direction, o.step_c) == (direction, step_c))


def value_at(series: Series, values: Numbers, time: int) -> float:
    place = _place(series, time)
    return (values[place] if place < len(values) else None) or 0.0


def bounds_at(capacity: Capacity, offer: Offer, time: int) -> tuple[float, float, float]:
    """The least, the likely and the most kW."""
    series = offer.min_kw[_LEVEL], offer.median_kw, offer.max_kw[_LEVEL]
    least, likely, most = (value_at(capacity, values, time) for values in series)
    return least, likely, most


def offers(capacities: Mapping[str, Capacity], start: int) -> str:
    rows = [["kW", *(f"{direction}, {step_c} °C" for direction, step_c in _COLUMNS), "rests on"]]
    for site, capacity in capacities.items():
        bounds = (bounds_at(capacity, offer_of(capacity, *column), start) for column in _COLUMNS)
        cells = (f"{least:z.0f} to {most:.0f}" if most else "none" for least, _, most in bounds)
        rows.append([_name(site), *cells, offer_of(capacity, "shed", 2).basis])
    return _indented(rows)


def day_ahead(capacity: Capacity) -> str:
    """One bar for every other hour of a 2 °C shed."""
    offer, first = offer_of(capacity, "shed", 2), int(capacity.start.timestamp())
    starts = range(first + HOUR_S, first + 23 * HOUR_S, 2 * HOUR_S)
    bounds = [bounds_at(capacity, offer, start) for start in starts]
    kw_per_mark = max(1.0, *(most for _, _, most in bounds)) / _BAR_WIDTH
    lines = []
    for start, (least, _, most) in zip(starts, bounds, strict=True):
        sure, possible = (round(max(kw, 0) / kw_per_mark) for kw in (least, most))
        bar = ("#" * sure).ljust(possible, "-")
        lines.append(f"  {clock(start)}  {bar:<{_BAR_WIDTH}}  {least:z3.0f} to {most:3.0f} kW")
    return "\n".join(lines)


def batteries(envelopes: Mapping[str, Envelope], start: int) -> str:
    rows = [["", "charge", "shed", "at the least risk", "on average"]]
    for site, envelope in envelopes.items():
        safest, *_, boldest = envelope.duration_s.values()
        place = _place(envelope, start)
        # The deepest shed that is safe for an hour, or else the shallowest.
        sheds = [row for row, kw in enumerate(envelope.request_kw) if kw < 0]
        if sheds:
            row = next((row for row in sheds if safest[row][place] >= HOUR_S), sheds[-1])
            spans = (f"{durations[row][place] / HOUR_S:g} h" for durations in (safest, boldest))
            rows.append(
                [site, percent(envelope.state), f"{-envelope.request_kw[row]:g} kW", *spans]
            )
    return _indented(rows)


def calls(plan: DispatchPlan) -> str:
    def figures(part: Allocation | DispatchPlan) -> list[str]:
        return [f"{kw:.1f}" for kw in (part.min_kw, part.median_kw, part.max_kw)]

    rows = [[c.site, f"{c.setpoint_change_c:+g} °C", *figures(c)] for c in plan.allocations]
    header = ["kW", "set point", "at least", "likely", "at most"]
    return _indented([header, *rows, [_name(FLEET), "", *figures(plan)]])


def settlement(lines: Sequence[SettlementRow], true_kw: Mapping[str, float]) -> str:
    rows = [["kW", "committed", "promised at least", "measured", "true", "verdict"]]
    for line in lines:
        measured = "-"
        if line.delivered_kw is not None:
            bounds = f"{line.delivered_min_kw or 0:.0f} to {line.delivered_max_kw or 0:.0f}"
            measured = f"{line.delivered_kw:.1f} ({bounds})"
        promised = (f"{kw:.1f}" for kw in (line.committed_kw, line.promised_min_kw))
        rows.append(
            [_name(line.site), *promised, measured, f"{true_kw[line.site]:.1f}", line.status]
        )
    return _indented(rows)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.0f} %"


def _name(site: str) -> str:
    return "together" if site == FLEET else site


def _place(series: Series, time: int) -> int:
    return (time - int(series.start.timestamp())) // series.step_s
