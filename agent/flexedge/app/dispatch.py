"""The work of `dispatch`: plan, send, cancel and settle events, keeping a file for each."""

import hashlib
import logging
import sys
import time
from pathlib import Path

import click

from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError
from flexedge.files.dispatched import DispatchFile, DispatchFiles
from flexedge.files.tables.writer import write_csv
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest
from flexedge.fleet.ledger.settlement import SettlementRow
from flexedge.fleet.planner import DispatchPlanner, event_id
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.runtime.mqtt.client import QUIET_S, Client, retained
from flexedge.stats.quantiles import LEVELS
from flexedge.timeline.grid import HOUR_S
from flexedge.ui.plans import alternatives, describe

log = logging.getLogger(__name__)

# Results follow the rebound, which by default is watched for two hours.
_RESULTS_WAIT_S = 4 * HOUR_S


class Dispatcher:
    def __init__(self, config: FleetConfig) -> None:
        self._config = config
        self._files = DispatchFiles(config.fleet.state_dir)
        self._planner = DispatchPlanner(config)

    def plan(self, request: DispatchRequest, id_: str | None) -> DispatchPlan:
        """Print the plan for a request. For an event already sent, that is the plan as sent."""
        id_ = id_ or event_id(self._config.fleet.id, request)
        entry = self._files.find(id_)
        if entry and not entry.cancelled:
            if entry.plan.request != request:
                raise InputError(
                    f"the event {id_} was sent with another need. Cancel it with --cancel {id_}, "
                    "or call more sites under a new --id."
                )
            click.echo(describe(entry.plan, self._config.zone))
            return entry.plan
        planner, busy = self._planner, self._files.busy(request)
        for message in retained(self._config.broker, planner.topics()):
            planner.receive(message)
        now = time.time()
        plan = planner.plan(request, now, id_, busy)
        lines = [describe(plan, self._config.zone)]
        if not plan.met:
            levels = [level for level in reversed(LEVELS) if level < request.confidence]
            requests = (request.model_copy(update={"confidence": level}) for level in levels)
            lower = [planner.plan(other, now, id_, busy) for other in requests]
            lines += alternatives(lower, planner.products(now), plan)
        if busy:
            lines.append(f"Left out, as other events have called them: {len(busy)} members.")
        click.echo("\n".join(lines))
        return plan

    def send(self, plan: DispatchPlan) -> None:
        entry = self._files.find(plan.id)
        if entry and entry.sent and not entry.cancelled:
            log.info("%s was sent before, and is not sent again", plan.id)
            return
        entry = DispatchFile(plan=plan)
        self._files.put(entry)
        self._collect(entry, wait=False)
        self._publish(plan.events())
        self._files.put(entry.model_copy(update={"sent": True}))
        log.info("sent to %d members; afterwards, run with --settle %s", len(plan.calls), plan.id)

    def cancel(self, id_: str) -> None:
        entry = self._files.get(id_)
        request, now = entry.plan.request, time.time()
        if now >= request.end_s:
            raise InputError(f"the event {id_} is over. Settle it with --settle {id_}.")
        self._publish(entry.plan.events(cancelled=True))
        self._files.put(entry.model_copy(update={"cancelled": True}))
        if now < request.start_s:
            self._drop_session(id_)
        log.info("cancelled %s at %d members", id_, len(entry.plan.calls))

    def settle(self, id_: str, out: Path | None, wait: bool) -> bool:
        """Write the settlement as it stands, and say whether every result is in."""
        entry, planner = self._files.get(id_), self._planner
        planner.results[id_] = dict(entry.results)
        if planner.awaited(entry.plan):
            self._collect(entry, wait)
            if not planner.awaited(entry.plan):
                self._drop_session(id_)
        _write(planner.settle(entry.plan), out)
        if awaited := planner.awaited(entry.plan):
            log.warning(
                "no result yet from %d of %d members, such as %s; they report after the rebound",
                *(len(awaited), len(entry.plan.calls), awaited[0]),
            )
        return not awaited

    def _publish(self, messages: list[Outgoing]) -> None:
        with Client(self._config.broker) as client:
            client.publish((message.topic, message.body()) for message in messages)

    def _collect(self, entry: DispatchFile, wait: bool) -> None:
        """Fetch an event's results from a persistent session, which queues them between runs."""
        planner, plan = self._planner, entry.plan
        planner.expect(plan)

        def is_waiting() -> bool:
            in_time = time.time() < plan.request.end_s + _RESULTS_WAIT_S
            return wait and in_time and bool(planner.awaited(plan))

        with Client(self._config.broker, _session_id(plan.id), keep_session=True) as client:
            client.subscribe([topic_of(call.site, "result") for call in plan.calls])
            while (message := client.receive(QUIET_S)) or is_waiting():
                if message:
                    while message:
                        planner.receive(message)
                        message = client.receive(0.05)
                    self._files.put(entry.model_copy(update={"results": planner.results[plan.id]}))
                    client.acknowledge()

    def _drop_session(self, id_: str) -> None:
        with Client(self._config.broker, _session_id(id_)):
            pass


def _session_id(event_id: str) -> str:
    # MQTT only guarantees client ids of up to 23 letters and digits.
    return "flexedge" + hashlib.sha256(event_id.encode()).hexdigest()[:15]


def _write(lines: list[SettlementRow], out: Path | None) -> None:
    if out is None:
        write_csv(sys.stdout, SettlementRow._fields, lines)
        return
    try:
        with out.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream, SettlementRow._fields, lines)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}. The results are kept; fix --out.") from None
