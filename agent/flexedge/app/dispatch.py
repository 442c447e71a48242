"""The work of `dispatch`: it enters a request in the ledger, and sees it through.

It reconciles for as long as it runs, just as the aggregator does. So it needs no aggregator, and
does not get in the way of one.
"""

import contextlib
import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from flexedge.app.ledger import StoredLedger
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError, suggestion
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest
from flexedge.fleet.ledger.entries import WANTED, FleetEvent, Origin, SettlementRow
from flexedge.fleet.ledger.settlement import settle
from flexedge.fleet.members.reports import RejectedMessageError, parse
from flexedge.messages.capacity import Product
from flexedge.messages.fleet import FleetCapacity, FleetStatus
from flexedge.messages.topics import Incoming, topic_of
from flexedge.runtime.clock import Clock
from flexedge.runtime.mqtt.client import QUIET_S, Client
from flexedge.stats.quantiles import LEVELS
from flexedge.timeline.grid import HOUR_S
from flexedge.ui.events import waiting_for

log = logging.getLogger(__name__)

_SURVEYED = ("status", "baseline", "capacity", "profile")
# Results follow the rebound, which by default is watched for two hours.
_RESULTS_WAIT_S = 4 * HOUR_S
#: How many times `fleet.confirm_s` a command waits in all, for replacements and for lower tiers.
_MOST_ROUNDS = 8
_TURN_S = 0.2
_REPORT_EVERY_S = 10


class PlanOutcome(NamedTuple):
    plan: DispatchPlan
    #: How many members other events have taken.
    busy: int = 0
    #: If the plan falls short: the plans at lower levels, and all that is on offer.
    lower: tuple[DispatchPlan, ...] = ()
    products: frozenset[Product] = frozenset()


class Dispatcher:
    def __init__(self, config: FleetConfig, stored: StoredLedger, clock: Clock) -> None:
        self._config, self._stored, self._clock = config, stored, clock
        self._coordinator, self._events = stored.coordinator, stored.ledger.events
        self._known_members: list[str] = []

    def survey(self, client: Client) -> None:
        """Take in the members' retained offers, and go on listening to them."""
        own = [topic_of(self._config.id, kind) for kind in ("status", "capacity")]
        for message in client.retained_exactly(own):
            self.hear(message)
        for message in client.retained([topic_of("+", kind) for kind in _SURVEYED]):
            self.hear(message)
        if not self._stored.registry.members:
            # Some hosted brokers give retained messages only to an exact topic.
            topics = [topic_of(site, kind) for site in self._known_members for kind in _SURVEYED]
            for message in client.retained_exactly(topics):
                self.hear(message)

    def hear(self, message: Incoming) -> None:
        """Take any message of the fleet or of a member; never raises on bad input."""
        _, kind = self._stored.registry.sender(message.topic) or ("", "")
        if not kind:
            with contextlib.suppress(RejectedMessageError):
                self._hear_aggregator(message)
        elif kind != "result":
            self._stored.registry.take(message)
        if kind in ("status", "result"):
            self._coordinator.receive(message)

    def propose(
        self, id_: str, request: DispatchRequest, origin: Origin, send: bool
    ) -> PlanOutcome:
        """Plan a request and, with `send`, enter a plan that meets it. A repeat changes nothing."""
        coordinator, planner = self._coordinator, self._coordinator.planner
        with self._stored.transaction():
            entry, now = self._events.get(id_), self._clock.now()
            if entry and not entry.record.withdrawn:
                return PlanOutcome(_plan_of(entry, request))
            busy = coordinator.busy(id_, request)
            plan = planner.plan(id_, request, now, busy)
            if send and plan.met:
                coordinator.submit(plan, origin, now)
        if plan.met:
            return PlanOutcome(plan, len(busy))
        levels = [level for level in reversed(LEVELS) if level < request.confidence]
        requests = (request.model_copy(update={"confidence": level}) for level in levels)
        lower = tuple(planner.plan(id_, other, now, busy) for other in requests)
        return PlanOutcome(plan, len(busy), lower, frozenset(planner.products(now)))

    def confirm(self, client: Client, id_: str) -> FleetEvent:
        """Call the event's members, and wait until each has answered or been replaced."""
        with self._results_session(id_):
            pass
        limit_s = _MOST_ROUNDS * self._config.fleet.confirm_s
        self._reconcile(client, limit_s, lambda: not self.entry(id_).summary.states.get("called"))
        return self.entry(id_)

    def cancel(self, id_: str) -> list[str]:
        """Returns the members that have not confirmed it. It is on record even if this raises."""
        with self._stored.transaction():
            entry, now = self.entry(id_), self._clock.now()
            if now >= entry.event.end_s and not entry.record.cancelled:
                raise InputError(f"the event {id_} is over. Settle it with --settle {id_}.")
            self._coordinator.change({"id": id_, "cancelled": True}, now)

        def unconfirmed() -> list[str]:
            return [site for site, one in self.entry(id_).members.items() if one.cancel_pending]

        with Client(self._config.broker) as client:
            for message in client.retained([topic_of("+", "status")]):
                self.hear(message)
            self._reconcile(client, self._config.fleet.confirm_s, lambda: not unconfirmed())
        if now < entry.event.start_s:
            self._drop_results_session(id_)
        return unconfirmed()

    def settle(self, id_: str, wait: bool) -> tuple[list[SettlementRow], FleetEvent]:
        """The settlement as it stands, after fetching any results that wait on the broker."""
        if any(one.result is None for one in self.entry(id_).members.values()):
            try:
                self._collect(id_, wait)
            except InputError as error:
                log.warning("%s Settling on the results in the ledger.", error)
        with self._stored.transaction():
            self._stored.ledger.changed(entry := self.entry(id_))
        return settle(entry, self._config.fleet), entry

    def entry(self, id_: str) -> FleetEvent:
        if (entry := self._events.get(id_)) and entry.origin != "members":
            return entry
        ids = sorted(entry.key for entry in self._stored.ledger.called())
        hint = suggestion(id_, ids) if ids else "none has been sent with these settings"
        raise InputError(f"{self._config.state_dir}: no event {id_!r}; {hint}")

    def _reconcile(self, client: Client, limit_s: float, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + limit_s
        while True:
            with self._stored.transaction():
                messages = self._coordinator.advance(self._clock.now())
            client.publish((message.topic, message.body()) for message in messages)
            if is_done() or time.monotonic() > deadline:
                return
            self._listen(client, _TURN_S)

    def _listen(self, client: Client, seconds: float) -> bool:
        """Returns whether anything came."""
        deadline, heard = time.monotonic() + seconds, False
        while (left_s := deadline - time.monotonic()) > 0:
            if message := client.receive(left_s):
                heard = True
                self.hear(message)
        return heard

    def _collect(self, id_: str, wait: bool) -> None:
        give_up = self.entry(id_).event.end_s + _RESULTS_WAIT_S
        said, said_at = "", -_REPORT_EVERY_S - 1.0
        with self._results_session(id_) as client:
            while True:
                heard = self._listen(client, QUIET_S)
                with self._stored.transaction():
                    self._coordinator.take_in()
                client.acknowledge()
                entry, now = self.entry(id_), self._clock.now()
                if heard:
                    continue
                if not (wait and entry.summary.awaited and now < give_up):
                    break
                text = waiting_for(entry, now, give_up, self._config.zone)
                if text != said and time.monotonic() > said_at + _REPORT_EVERY_S:
                    said, said_at = text, time.monotonic()
                    log.info("%s", text)
        if not entry.summary.awaited and now >= entry.last_end:
            self._drop_results_session(id_)

    @contextlib.contextmanager
    def _results_session(self, id_: str) -> Iterator[Client]:
        """With no aggregator running, only a session on the broker can hold results for us."""
        with Client(self._config.broker, _session_id(id_), keep_session=True) as client:
            client.subscribe([topic_of("+", "result")])
            yield client

    def _drop_results_session(self, id_: str) -> None:
        with Client(self._config.broker, _session_id(id_)):
            pass

    def _hear_aggregator(self, message: Incoming) -> None:
        """It knows how past events turned out, and whose offers it has rejected."""
        fleet, planner = self._config.id, self._coordinator.planner
        if message.topic == topic_of(fleet, "capacity"):
            total = parse(FleetCapacity, fleet, message.payload)
            planner.records = total.records
            if total.expires.timestamp() > message.arrival and not self._stored.registry.members:
                self._stored.registry.follow(total)
        elif message.topic == topic_of(fleet, "status"):
            status = parse(FleetStatus, fleet, message.payload)
            sources = (source.partition("/") for source in status.set_aside)
            planner.rejected = {site for site, _, kind in sources if kind == "capacity"}
            self._known_members = status.members


@contextlib.contextmanager
def dispatching(config: FleetConfig, id_: str) -> Iterator[Dispatcher]:
    """For a command about one event that was sent."""
    with StoredLedger(config, Clock(), writes=True, also=id_) as stored:
        yield Dispatcher(config, stored, Clock())


def _plan_of(entry: FleetEvent, request: DispatchRequest) -> DispatchPlan:
    if entry.record.cancelled:
        raise InputError(f"the event {entry.key} was cut short. Call the rest under a new --id.")
    if entry.request != request:
        raise InputError(
            f"the event {entry.key} was sent with another need. Cancel it with --cancel "
            f"{entry.key}, or call more sites under a new --id."
        )
    wanted = [member for member in entry.members.values() if member.state in WANTED]
    return entry.plan.model_copy(update={"allocations": wanted})


def _session_id(event_id: str) -> str:
    # MQTT only guarantees client ids of up to 23 letters and digits.
    return "flexedge" + hashlib.sha256(event_id.encode()).hexdigest()[:15]
