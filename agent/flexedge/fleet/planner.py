"""A dispatcher's view of the fleet: fed the broker's messages, it plans and settles events."""

import contextlib
from collections import defaultdict
from collections.abc import Collection

from flexedge.config.fleet import FleetConfig
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest, plan_event
from flexedge.fleet.ledger.settlement import SettlementRow, settle
from flexedge.fleet.members.registry import MemberRegistry
from flexedge.fleet.members.reports import RejectedMessageError, parse
from flexedge.fleet.members.results import read_result
from flexedge.messages.capacity import Product
from flexedge.messages.fleet import FleetCapacity, FleetStatus, Record
from flexedge.messages.result import Result
from flexedge.messages.topics import Incoming, topic_of
from flexedge.timeline.stamps import iso


class DispatchPlanner:
    def __init__(self, config: FleetConfig) -> None:
        self.registry = MemberRegistry(config.fleet)
        #: By event id, then by member.
        self.results: dict[str, dict[str, Result]] = defaultdict(dict)
        self._fleet = config.fleet
        self._records: list[Record] = []
        self._rejected: set[str] = set()
        self._expected_kw: dict[str, float] = {}

    def topics(self) -> list[str]:
        """The retained topics that a plan rests on."""
        return [topic_of("+", kind) for kind in ("status", "baseline", "capacity", "profile")]

    def receive(self, message: Incoming) -> None:
        """Take any message of the fleet or of a member; never raises on bad input."""
        site, kind = self.registry.sender(message.topic) or ("", "")
        if kind == "result":
            try:
                self._take_result(site, message)
            except RejectedMessageError as fault:
                self.registry.set_aside(site, kind, fault, message.arrival)
        elif kind:
            self.registry.take(message)
        else:
            with contextlib.suppress(RejectedMessageError):
                self._take_own(message)

    def plan(
        self, request: DispatchRequest, now: float, id_: str = "", busy: Collection[str] = ()
    ) -> DispatchPlan:
        """The plan for a request, leaving out the `busy` members."""
        id_ = id_ or event_id(self._fleet.id, request)
        left_out = {*busy, *self._rejected}
        return plan_event(id_, request, self.registry, self._records, self._fleet, now, left_out)

    def products(self, now: float) -> set[Product]:
        """Everything that some member offers."""
        reports = self.registry.capacities(self.registry.count_offers(now)).values()
        return {product for report in reports for product in report.offers}

    def expect(self, plan: DispatchPlan) -> None:
        """Register an earlier plan, so that large members' results are not rejected as too big."""
        self._expected_kw |= {call.site: call.max_kw for call in plan.calls}

    def awaited(self, plan: DispatchPlan) -> list[str]:
        """The members whose results are not yet in."""
        return [call.site for call in plan.calls if call.site not in self.results[plan.id]]

    def settle(self, plan: DispatchPlan) -> list[SettlementRow]:
        return settle(plan, self.results[plan.id], self._fleet)

    def _take_result(self, site: str, message: Incoming) -> None:
        limit_kw = max(self.registry.limit_kw(site), 10 * self._expected_kw.get(site, 0))
        result, _ = read_result(site, message.payload, message.arrival, limit_kw)
        self.results[result.id][site] = result

    def _take_own(self, message: Incoming) -> None:
        """From the aggregator's messages, read its error records and whose offers it rejected."""
        fleet = self._fleet.id
        if message.topic == topic_of(fleet, "capacity"):
            self._records = parse(FleetCapacity, fleet, message.payload).records
        elif message.topic == topic_of(fleet, "status"):
            faults = parse(FleetStatus, fleet, message.payload).set_aside
            self._rejected = {s.partition("/")[0] for s in faults if s.endswith("/capacity")}


def event_id(fleet: str, request: DispatchRequest) -> str:
    """The same for the same event, so that a command given twice calls nobody twice."""
    stamp = iso(request.start_s).replace("-", "").replace(":", "")[:13]
    return f"{fleet[:32]}-{stamp}Z-{request.direction}-{request.duration_s // 60}"
