"""Real daemons on their real stores, joined by brokers in memory that misbehave on request."""

import contextlib
import heapq
import itertools
import math
from typing import NamedTuple
from unittest import mock

from flexedge.messages.topics import Incoming, covers
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon


class Faults(NamedTuple):
    """What befalls each message. Unequal delays reorder them."""

    drop: float = 0.0
    repeat: float = 0.0
    delay_s: float = 0.0


class Packet(NamedTuple):
    topic: str
    body: bytes
    sent: float
    expires: float


class MemoryBroker:
    def __init__(self, clock, rng):
        self.faults = Faults()
        #: Every packet that was published, and those that some subscriber never got.
        self.log, self.lost = [], []
        self.links = {}
        self._clock, self._rng, self._order = clock, rng, itertools.count()
        self._retained = {}
        #: By client id: its filters, and a heap of what is on its way.
        self._sessions = {}

    def retained(self, topic="#"):
        now = self._clock.now()
        return [p for p in self._retained.values() if covers(topic, p.topic) and p.expires > now]

    def publish(self, topic, body, retain=False, lasts_s=math.inf):
        packet = Packet(topic, body, self._clock.now(), self._clock.now() + lasts_s)
        self.log.append(packet)
        if retain:
            self._retained[topic] = packet
        receivers = [q for wanted, q in self._sessions.values() if _match(wanted, topic)]
        if not receivers:
            self.lost.append(packet)
        for queue in receivers:
            if self._rng.random() < self.faults.drop:
                self.lost.append(packet)
                continue
            for _ in range(1 + (self._rng.random() < self.faults.repeat)):
                due = self._clock.now() + self._rng.random() * self.faults.delay_s
                heapq.heappush(queue, (due, next(self._order), packet))

    def connect(self, client_id, filters):
        """Returns whether it had a session, and the retained packets for its filters."""
        present = client_id in self._sessions
        self._sessions.setdefault(client_id, (filters, []))
        return present, [p for p in self.retained() if _match(filters, p.topic)]

    def due(self, client_id):
        queue = self._sessions[client_id][1]
        while queue and queue[0][0] <= self._clock.now():
            if (packet := heapq.heappop(queue)[2]).expires > self._clock.now():
                yield packet

    def lose_power(self):
        """It comes back with no session and nothing retained."""
        self.lost += [packet for _, queue in self._sessions.values() for *_, packet in queue]
        self._sessions, self._retained = {}, {}
        for link in self.links.values():
            link.connected = False


def _match(filters, topic):
    return any(covers(wanted, topic) for wanted in filters)


class MemoryLink:
    """Stands in for `Link` and its thread."""

    alive = settled = True

    def __init__(self, name, context, brokers):
        self.name, self.context, self.settings = name, context, context.dialer.settings
        self.broker = brokers[self.settings.url]
        self.broker.links[context.client_id] = self
        self.connected = self.has_listened = self.is_cut = False

    def flags(self):
        return [f"{self.name}_down"] if self.is_cut else []

    def start(self, deliver, wake, away_s):
        self._deliver = deliver

    def send(self, queued_messages):
        for queued in queued_messages:
            self.context.outbox.put(queued)

    def stop(self, withdraw):
        self.write()
        self.connected = False

    def join(self):
        pass

    def drop(self):
        if self.connected:
            self.connected = False
            self.broker.publish(self._will.topic, self._will.body, retain=True)

    def read(self):
        context = self.context
        if self.is_cut:
            return
        stored = []
        if not self.connected:
            present, stored = self.broker.connect(context.client_id, context.filters.subscriptions)
            self.connected = self.has_listened = True
            self._will = context.will
            intact = present and not context.resends_all
            context.outbox.resend([context.will.topic] if intact else None)
        for packets, retained in ((self.broker.due(context.client_id), False), (stored, True)):
            for packet in packets:
                self._deliver(Incoming(packet.topic, packet.body, context.clock.now(), retained))

    def write(self):
        outbox, now = self.context.outbox, self.context.clock.now()
        while self.connected and (queued := outbox.take(now, ())):
            lasts_s = math.inf if queued.expires is None else queued.expires - now
            self.broker.publish(queued.topic, queued.body, queued.is_retained, lasts_s)
            outbox.confirm(queued)


class OffsetClock(Clock):
    def __init__(self, true_clock):
        self.offset_s, self._true = 0, true_clock

    def now(self):
        return self._true.now() + self.offset_s


class KilledError(BaseException):
    pass


class MortalDaemon(Daemon):
    is_killed = dies_before_saving = False

    def _save(self):
        if self.dies_before_saving:
            raise KilledError
        return super()._save()

    def _finish(self):
        if not self.is_killed:
            super()._finish()

    def _note_fault(self, what):
        raise  # The daemon logs a bug and goes on, but a test must see it.


class Machine:
    """A gateway or a server, on which a daemon is started, stopped and killed."""

    def __init__(self, config, new_core, brokers, true_clock):
        self.config, self.clock = config, OffsetClock(true_clock)
        self.daemon = self.core = None
        self.links = []
        self._new_core, self._brokers = new_core, brokers

    def start(self):
        if self.daemon:
            return
        config, self.core, self.links = self.config, self._new_core(self.config), []

        def new_link(name, context):
            self.links.append(MemoryLink(name, context, self._brokers))
            return self.links[-1]

        with mock.patch("flexedge.runtime.mqtt.links.Link", new_link):
            self.daemon = MortalDaemon(
                self.core, config.state_dir, config.broker, config.uplink, clock=self.clock
            )
        self._running = contextlib.ExitStack()
        self._running.enter_context(self.daemon.opened())

    def stop(self):
        if self.daemon:
            self._running.close()
            self.daemon = None

    def kill(self, moment="idle"):
        """`moment` is `idle`, or within a tick: `before_saving` or `before_sending`."""
        if not self.daemon:
            return
        if moment != "idle":
            self.daemon.dies_before_saving = moment == "before_saving"
            with contextlib.suppress(KilledError):
                self._work()
        self.daemon.is_killed = True
        for link in self.links:
            link.drop()
        self.stop()

    def turn(self):
        if not self.daemon:
            return
        self._work()
        for link in self.links:
            link.write()
        if self.daemon.outdated:
            self.stop()
            self.start()

    def _work(self):
        # The inbox is bounded, and would make the only thread here wait for itself.
        self.daemon._inbox.lift_bound()
        for link in self.links:
            link.read()
        self.daemon.tick()
