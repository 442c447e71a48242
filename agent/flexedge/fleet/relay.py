"""Passes an event from a higher tier down to the members, and their results back up as one."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import ValidationError

from flexedge.config.table import explain
from flexedge.fleet.dispatch import offered_at
from flexedge.fleet.offers import offer_terms, setpoint_sign, usual_mode
from flexedge.fleet.pooling import Pool
from flexedge.fleet.records import GATHER_S
from flexedge.fleet.reports import CapacityReport, Product, SetAsideError
from flexedge.fleet.results import Delivery, at_levels, total_measured
from flexedge.messages.capacity import Basis, Direction
from flexedge.messages.common import Part, number
from flexedge.messages.event import Event
from flexedge.messages.fleet import Record
from flexedge.messages.result import Promise, Result
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.quantiles import MEDIAN
from flexedge.state import State
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)

_MOST_OPEN = 100


class _Notice(Part):
    id: str
    cancelled: bool = False


@dataclass
class _Call:
    event: Event
    direction: Direction
    promised: Promise
    #: Each member's signed set-point change, and then the QUANTILES of what it measured.
    changes: dict[str, float]
    measured: dict[str, list[float]] = field(default_factory=dict)
    closes: float = 0.0


class Relay:
    def __init__(self, fleet: str) -> None:
        self._fleet = fleet
        self._calls: dict[str, _Call] = {}

    def call(
        self,
        body: bytes,
        reports: Mapping[str, CapacityReport],
        records: Sequence[Record],
        now: float,
    ) -> list[Outgoing]:
        """The members' events for an event sent to the fleet: all that offer it are called."""
        try:
            notice = _Notice.model_validate_json(body)
            event = None if notice.cancelled else Event.model_validate_json(body)
        except ValidationError as error:
            raise SetAsideError("malformed", explain(error)) from None
        old = self._calls.get(notice.id)
        if event is None:
            self._calls.pop(notice.id, None)
            return _events(old, list(old.changes), cancelled=True) if old else []
        if old and _terms_of(old.event) == _terms_of(event):
            old.event = event
            return _events(old, list(old.changes))
        new = self._calls[event.id] = self._new_call(event, reports, records, now)
        dropped = [site for site in old.changes if site not in new.changes] if old else []
        log.info("passed the event %r on to %d members", event.id, len(new.changes))
        return _events(old or new, dropped, cancelled=True) + _events(new, list(new.changes))

    def take(self, site: str, result: Result, delivery: Delivery, now: float) -> None:
        call = self._calls.get(result.id)
        if call and site in call.changes:
            call.measured[site] = delivery.measured.tolist()
            everyone = len(call.measured) == len(call.changes)
            call.closes = min(call.closes, now if everyone else now + GATHER_S)

    def results(self, now: float, noise_correlation: float) -> list[Outgoing]:
        """The fleet's result of each event whose members have all reported, or never will."""
        over = [self._calls.pop(id_) for id_, c in list(self._calls.items()) if now >= c.closes]
        topic = topic_of(self._fleet, "result")
        return [Outgoing(topic, self._result(c, now, noise_correlation), False) for c in over]

    def _new_call(
        self,
        event: Event,
        reports: Mapping[str, CapacityReport],
        records: Sequence[Record],
        now: float,
    ) -> _Call:
        if event.id not in self._calls and len(self._calls) >= _MOST_OPEN:
            raise SetAsideError("absurd", f"{_MOST_OPEN} events are open already")
        if event.end_s <= now:
            raise SetAsideError("absurd", f"the event {event.id!r} is over")
        raised = event.setpoint_change_c > 0
        direction: Direction = (
            "shed" if raised == (usual_mode(reports.values()) == "cooling") else "absorb"
        )
        product = Product(direction, round(abs(event.setpoint_change_c), 2), event.duration_s)
        changes, parts = {}, []
        basis: Basis = "events"
        for site, report in reports.items():
            table = offered_at(report, product, max(event.start_s, report.head.start))
            if table is not None and report.mode:
                offered = report.offers[product].basis
                basis = basis if offered == "events" else offered
                changes[site] = setpoint_sign(direction, report.mode) * product.step_c
                parts.append(offer_terms(table, direction, offered, records))
        if not changes:
            raise SetAsideError("absurd", f"no member offers what the event {event.id!r} asks")
        total = Pool(np.sum(parts, axis=0)).quantiles()
        least, most = at_levels(total)
        median_kw = round(float(total[MEDIAN]), 3)
        promised = Promise(
            issued=utc(int(now)), basis=basis, median_kw=median_kw, min_kw=least, max_kw=most
        )
        return _Call(event, direction, promised, changes, closes=event.end_s + DAY_S + GATHER_S)

    def _result(self, call: _Call, now: float, noise_correlation: float) -> Result:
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
                "promised": call.promised.model_dump(mode="json"),
            }
            for call in self._calls.values()
        ]
        return {"version": 1, "calls": calls}

    def restore(self, state: State) -> None:
        for call in state["calls"]:
            event, promised = Event(**call["event"]), Promise(**call["promised"])
            self._calls[event.id] = _Call(**call | {"event": event, "promised": promised})


def _terms_of(event: Event) -> tuple[int, int, float]:
    return event.start_s, event.end_s, event.setpoint_change_c


def _events(call: _Call, sites: Sequence[str], cancelled: bool = False) -> list[Outgoing]:
    # The fleet's commitment and load ratio are no member's own.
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
