"""What `dispatch` and `openadr event` share: planning requests, and printing what came of them."""

from collections.abc import Mapping

import click

from flexedge.app.dispatch import Dispatcher
from flexedge.app.ledger import StoredLedger
from flexedge.config.fleet import FleetConfig
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.fleet.ledger.entries import Origin
from flexedge.runtime.clock import Clock
from flexedge.runtime.mqtt.client import Client
from flexedge.ui.events import confirmation, is_confirmed
from flexedge.ui.plans import alternatives, describe


def dispatch_all(
    config: FleetConfig, requests: Mapping[str, DispatchRequest], origin: Origin, send: bool
) -> bool:
    """Returns whether each request can be met or, with `send`, has been booked in full."""
    is_met = True
    with Client(config.broker) as client, StoredLedger(config, Clock(), send) as stored:
        dispatcher = Dispatcher(config, stored, Clock())
        dispatcher.survey(client)
        for id_, request in requests.items():
            plan, busy, lower, products = dispatcher.propose(id_, request, origin, send)
            lines = [describe(plan, config.zone)]
            lines += [] if plan.met else alternatives(lower, products, plan)
            if busy:
                lines.append(f"Left out, as other events have called them: {busy} members.")
            click.echo("\n".join(lines))
            is_met &= plan.met
            if send and plan.met:
                entry = dispatcher.confirm(client, id_)
                click.echo("\n".join(["", *confirmation(entry)]))
                click.echo(f"Afterwards, run with --settle {id_}.", err=True)
                is_met &= is_confirmed(entry)
    return is_met
