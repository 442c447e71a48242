"""Runs a core against a broker, a store and a clock."""

import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from flexedge.config.broker import BrokerSettings
from flexedge.core import Core
from flexedge.messages.topics import Incoming, Outgoing
from flexedge.runtime.clock import Clock
from flexedge.runtime.store import Store
from flexedge.runtime.systemd import notify
from flexedge.timeline.history import SPAN_S

#: Sees each batch of the core's messages on the core's thread, and may return more to publish.
Observer = Callable[[list[Outgoing]], list[Outgoing]]


class Daemon:
    def __init__(
        self,
        core: Core,
        state_dir: Path,
        broker: BrokerSettings,
        uplink: BrokerSettings | None = None,
        *,
        clock: Clock | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self._core = core
        self._state_dir = state_dir
        self._broker = broker
        self._clock = clock or Clock()
        self._observers = observers
        self._inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, f"flexedge-{core.id}")

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._stopping.set()

    def run(self) -> None:
        """Returns after `stop`. Any one thread may call it."""
        core, clock, client = self._core, self._clock, self._client
        store = Store(self._state_dir)
        store.restore(core.parts())
        core.resume(store.steps(clock.now() - SPAN_S))
        subscribed = threading.Event()
        topics = [(topic, 1) for topic in {*core.local_topics(), *core.uplink_topics()}]
        will = core.status(clock.now(), online=False)
        client.will_set(will.topic, will.body(), 1, retain=True)

        def subscribe(*_: object) -> None:
            client.subscribe(topics)

        client.on_connect = subscribe
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self._inbox.put(
            Incoming(message.topic, bytes(message.payload), clock.now(), message.retain)
        )
        client.connect_async(*self._broker.address)
        client.loop_start()
        notify("READY=1")
        while not self._stopping.is_set():
            notify("WATCHDOG=1")
            if not subscribed.wait(0.2):
                continue
            with contextlib.suppress(queue.Empty):
                core.receive(self._inbox.get(timeout=0.2 / clock.speed))
            if messages := core.advance(clock.now()):
                store.save(core.drain_steps(), core.parts())
                extra = [more for observe in self._observers for more in observe(messages)]
                for message in (*messages, *extra):
                    client.publish(message.topic, message.body(), 1, message.retain)
        store.save(core.drain_steps(), core.parts())
        store.close()
        last = core.status(clock.now(), online=False)
        if client.is_connected():
            client.publish(last.topic, last.body(), 1, retain=True).wait_for_publish(5)
        client.disconnect()
        client.loop_stop()
