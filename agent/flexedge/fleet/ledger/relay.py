"""Passes an event from a higher tier down to the members, and their results back up as one."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from pydantic import ConfigDict, ValidationError

from flexedge.arrays import Floats
from flexedge.errors import explain
from flexedge.fleet.capacity.error_model import GATHER_S
from flexedge.fleet.capacity.total import offer_terms, setpoint_sign, usual_mode
from flexedge.fleet.dispatch.plan import offered_at
from flexedge.fleet.members.reports import CapacityReport, RejectedMessageError
from flexedge.fleet.members.results import Delivery, at_levels, total_measured
from flexedge.messages.capacity import Basis, Direction, Product
from flexedge.messages.common import Part, number
from flexedge.messages.event import Event
from flexedge.messages.fleet import Record
from flexedge.messages.result import Promise, Result
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.state import State
from flexedge.stats.pooling import Pool
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

_MOST_OPEN = 100
# A relayed event is kept this long after its end, so that the buyer's feedback on it can still be
# passed to its members.
_KEEP_S = 7 * DAY_S


class _Update(Part):
    """An event sent again under its id need hold only what changes."""

    model_config = ConfigDict(extra="allow")

    id: str
    cancelled: bool = False


@dataclass
class _RelayedEvent:
    event: Event
    direction: Direction
    promised: Promise | None
    #: Each member's signed set-point change, and then the QUANTILES of what it measured.
    changes: dict[str, float]
    measured: dict[str, list[float]] = field(default_factory=dict)
    #: When the fleet's result is due; None once it is out.
    closes: float | None = None


class Relay:
    def __init__(self, fleet: str) -> None:
        self._fleet = fleet
        self._calls: dict[str, _RelayedEvent] = {}

    def call(
        self,
        body: bytes,
        reports: Mapping[str, CapacityReport],
        records: Sequence[Record],
        now: float,
    ) -> list[Outgoing]:
        """Turn an event sent to the fleet into one for each member that offers the product."""
        try:
            update = _Update.model_validate_json(body)
            old = self._calls.get(update.id)
            if update.cancelled:
                return self._cancel(old, now) if old else []
            event = Event.model_validate((dict(old.event) if old else {}) | dict(update))
        except ValidationError as error:
            raise RejectedMessageError("malformed", explain(error)) from None
        if old and old.event.terms == event.terms:
            old.event = event
            return _events(old, list(old.changes))
        new = self._calls[event.id] = self._new_call(event, old, reports, records, now)
        dropped = [site for site in old.changes if site not in new.changes] if old else []
        log.info("passed the event %r on to %d members", event.id, len(new.changes))
        return _events(old or new, dropped, cancelled=True) + _events(new, list(new.changes))

    def take(self, site: str, result: Result, delivery: Delivery, now: float) -> None:
        call = self._calls.get(result.id)
        if call and call.closes and site in call.changes:
            table = delivery.measured
            call.measured[site] = (
                table if result.direction == call.direction else -table[::-1]
            ).tolist()
            everyone = len(call.measured) == len(call.changes)
            call.closes = min(call.closes, now if everyone else now + GATHER_S)

    def results(self, now: float, noise_correlation: float) -> list[Outgoing]:
        """The fleet's result of each event whose members have all reported, or never will."""
        results = []
        for id_, call in list(self._calls.items()):
            if call.closes and now >= call.closes:
                results.append(self._result(call, now, noise_correlation))
                call.closes, call.measured = None, {}
            if now > call.event.end_s + _KEEP_S:
                del self._calls[id_]
        return [Outgoing(topic_of(self._fleet, "result"), result, False) for result in results]

    def _cancel(self, call: _RelayedEvent, now: float) -> list[Outgoing]:
        """An event that has begun ends now, and its members still report on it."""
        if now < call.event.start_s + 1:
            del self._calls[call.event.id]
        elif now < call.event.end_s:
            call.event, call.promised = call.event.model_copy(update={"end": utc(int(now))}), None
        return _events(call, list(call.changes), cancelled=True)

    def _new_call(
        self,
        event: Event,
        old: _RelayedEvent | None,
        reports: Mapping[str, CapacityReport],
        records: Sequence[Record],
        now: float,
    ) -> _RelayedEvent:
        if not old and len(self._calls) >= _MOST_OPEN:
            raise RejectedMessageError("absurd", f"{_MOST_OPEN} events are open already")
        if event.end_s <= now:
            raise RejectedMessageError("absurd", f"the event {event.id!r} is over")
        sheds = event.sheds(usual_mode(reports.values()) == "cooling")
        direction: Direction = "shed" if sheds else "absorb"
        product = Product(direction, round(abs(event.setpoint_change_c), 2), event.duration_s)
        changes, parts = {}, []
        for site, report in reports.items():
            table = offered_at(report, product, max(event.start_s, report.head.start))
            # A member offers nothing for a booked time, even if this same event booked it.
            booked = old and site in old.changes and product in report.offers
            if report.mode and (booked or table is not None):
                changes[site] = setpoint_sign(direction, report.mode) * product.step_c
            if report.mode and table is not None:
                parts.append((table, report.offers[product].basis))
        if not changes:
            raise RejectedMessageError(
                "absurd", f"no member offers what the event {event.id!r} asks"
            )
        promised = _promise(parts, direction, records, now) if len(parts) == len(changes) else None
        return _RelayedEvent(
            event, direction, promised, changes, closes=event.end_s + DAY_S + GATHER_S
        )

    def _result(self, call: _RelayedEvent, now: float, noise_correlation: float) -> Result:
        known = [np.array(kw) for kw in call.measured.values() if not np.isnan(kw[MEDIAN])]
        total = total_measured(known, noise_correlation)
        least, most = at_levels(total)
        return Result(
            site=self._fleet,
            issued=utc(int(now)),
            id=call.event.id,
            start=call.event.start,
            end=call.event.end,
            direction=call.direction,
            setpoint_change_c=call.event.setpoint_change_c,
            delivered_kw=number(float(total[MEDIAN])),
            min_kw=least,
            max_kw=most,
            committed_kw=call.event.committed_kw,
            promised=call.promised,
            flags=["missing_results"] if len(known) < len(call.changes) else [],
        )

    def state(self) -> State:
        calls = [
            vars(call)
            | {
                "event": call.event.model_dump(mode="json"),
                "promised": call.promised and call.promised.model_dump(mode="json"),
            }
            for call in self._calls.values()
        ]
        return {"version": 1, "calls": calls}

    def restore(self, state: State) -> None:
        for call in state["calls"]:
            event = Event(**call["event"])
            promised = Promise(**call["promised"]) if call["promised"] else None
            self._calls[event.id] = _RelayedEvent(**call | {"event": event, "promised": promised})


def _promise(
    parts: Sequence[tuple[Floats, Basis]],
    direction: Direction,
    records: Sequence[Record],
    now: float,
) -> Promise:
    sums = np.sum([offer_terms(table, direction, basis, records) for table, basis in parts], axis=0)
    total = Pool(sums).quantiles()
    least, most = at_levels(total)
    return Promise(
        issued=utc(int(now)),
        basis=max(get_args(Basis), key=lambda b: sum(t[MEDIAN] for t, its in parts if its == b)),
        median_kw=round(float(total[MEDIAN]), 3),
        min_kw=least,
        max_kw=most,
    )


def _events(call: _RelayedEvent, sites: Sequence[str], cancelled: bool = False) -> list[Outgoing]:
    # The commitment and the load ratio apply to the whole fleet, so members do not get them.
    common = {"committed_kw": None, "load_ratio": None, "cancelled": cancelled}
    return [
        Outgoing(
            topic_of(site, "event"),
            call.event.model_copy(update=common | {"setpoint_change_c": call.changes[site]}),
            retain=False,
            route="local",
        )
        for site in sites
    ]
