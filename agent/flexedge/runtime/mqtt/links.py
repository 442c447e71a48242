"""A core's connections: which there are, and which of them gets a message."""

import json
from collections.abc import Callable, Iterable

from flexedge.config.broker import BrokerSettings
from flexedge.messages.topics import Incoming, Outgoing
from flexedge.runtime.clock import Clock
from flexedge.runtime.core import Core
from flexedge.runtime.mqtt.connection import Will
from flexedge.runtime.mqtt.dialer import Dialer
from flexedge.runtime.mqtt.filters import Filters
from flexedge.runtime.mqtt.link import Link, LinkName
from flexedge.runtime.mqtt.session import ConnectionContext
from flexedge.runtime.storage.checkpointer import Checkpointer
from flexedge.runtime.storage.store import QueuedMessage


class Links:
    """Reads the passwords and certificates when it is made, and so may raise InputError."""

    def __init__(
        self, core: Core, broker: BrokerSettings, uplink: BrokerSettings | None, clock: Clock
    ) -> None:
        def link(name: LinkName, settings: BrokerSettings, topics: list[str]) -> Link:
            client_id = client_id_of(name, settings, core.id)
            # A broker that restores an old snapshot still has the session, and with it an old
            # set-point offset. The uplink carries no offset, and may be metered.
            context = ConnectionContext(
                Dialer(settings), client_id, Filters(topics), clock, resends_all=name == "broker"
            )
            return Link(name, context)

        if uplink is None or are_one(broker, uplink):
            self.local = link("broker", broker, core.local_topics() + core.uplink_topics())
            self._uplink = self.local
            self.all = [self.local]
        else:
            self.local = link("broker", broker, core.local_topics())
            self._uplink = link("uplink", uplink, core.uplink_topics())
            self.all = [self.local, self._uplink]
        #: Equal for two sets of links that publish under the same id on the same brokers.
        self.identity = (core.id, [one.settings.address for one in self.all])

    def start(
        self,
        checkpointer: Checkpointer,
        deliver: Callable[[Incoming], None],
        wake: Callable[[], None],
        away_s: float,
    ) -> None:
        for name, queued in checkpointer.queued_messages:
            (self.local if name == "broker" else self._uplink).context.outbox.put(queued)
        checkpointer.queued_messages = []
        for link in self.all:
            held = json.loads(checkpointer.meta.get(f"{link.name}_filters", "[]"))
            link.context.stale_filters = sorted({*held} - {*link.context.filters.subscriptions})
            link.start(deliver, wake, away_s)

    def set_will(self, status: Outgoing) -> None:
        """Set the last will, an offline status, for future connections."""
        # Only these fields will still be true when the will is published, and it must be small.
        fields = {key: getattr(status.payload, key) for key in ("site", "issued", "version")}
        payload = type(status.payload)(online=False, **fields)
        will = Will(status.topic, Outgoing(status.topic, payload).body().encode())
        for link in self.all:
            link.context.will = will

    def pack(
        self, messages: Iterable[Outgoing], checkpointer: Checkpointer
    ) -> dict[Link, list[QueuedMessage]]:
        """The messages for each link. `checkpointer` keeps non-retained ones until delivered."""
        shares: dict[Link, list[QueuedMessage]] = {link: [] for link in self.all}
        routes = {"both": self.all, "local": [self.local]}
        for message in messages:
            body = message.body().encode()
            moment = getattr(message.payload, "expires", None)
            expires = moment.timestamp() if moment else message.expires
            for link in routes[message.route]:
                # With one broker, a result is still meant for an uplink that may be added.
                upward = link is self._uplink and message.route != "local"
                shares[link].append(
                    QueuedMessage(message.topic, body, expires, slot=message.slot)
                    if message.retain or message.slot is not None
                    else checkpointer.keep(
                        "uplink" if upward else "broker", message.topic, body, expires
                    )
                )
        return shares

    def report_to(self, checkpointer: Checkpointer) -> None:
        """Tell it what was delivered, and what the brokers' sessions are subscribed to."""
        for link in self.all:
            checkpointer.forget(link.context.outbox.finished())
            held = link.context.filters.subscriptions + link.context.stale_filters
            checkpointer.note(**{f"{link.name}_filters": json.dumps(held)})

    def stop(self, withdraw: bool) -> None:
        for link in self.all:
            link.stop(withdraw)
        for link in self.all:
            link.join()


def client_id_of(name: LinkName, settings: BrokerSettings, core_id: str) -> str:
    return settings.client_id or f"flexedge-{'local' if name == 'broker' else name}-{core_id}"


def are_one(broker: BrokerSettings, uplink: BrokerSettings) -> bool:
    """Whether one connection serves both."""
    keys = ("address", "websocket_path", "username", "cert_file")
    return all(getattr(broker, key) == getattr(uplink, key) for key in keys)
