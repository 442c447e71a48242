"""Runs a core against its brokers, its store and a clock.

One thread owns the core and the database. Each broker has a network thread, which journals a
message before it acknowledges it. About once a step, a checkpoint writes what the core has
learned and empties the journal; only then is anything published.
"""

import contextlib
import logging
import queue
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from flexedge import __version__
from flexedge.config.broker import BrokerSettings
from flexedge.config.storage import StorageSettings
from flexedge.messages.topics import Incoming, Outgoing, kind_of, topic_of
from flexedge.runtime.clock import Clock, ClockGuard
from flexedge.runtime.core import Core
from flexedge.runtime.memory import release_memory
from flexedge.runtime.mqtt.inbox import HeldMessages, Inbox
from flexedge.runtime.mqtt.links import Links
from flexedge.runtime.storage.checkpointer import Checkpointer, locked
from flexedge.runtime.systemd import Watchdog, notify
from flexedge.timeline.grid import DAY_S

log = logging.getLogger(__name__)

#: Sees each batch of the core's messages on the core's thread, and may return more to publish.
Observer = Callable[[list[Outgoing]], list[Outgoing]]
#: Called on the core's thread about twice a second; returns flags for `status`.
PeriodicTask = Callable[[], Iterable[str]]

_TICK_S = 0.5
_SHORTEST_TICK_S = 0.005
_CATCH_UP_S = 4
_HUNG_S = 120
# How long the clock must stay back before the state from before a forward jump is restored. A clock
# that is wrong at boot is usually set within minutes.
_UNDO_LEAP_AFTER_S = 600


class NetworkThreadError(RuntimeError):
    """The process must end, so that its service is restarted."""


class Daemon:
    def __init__(
        self,
        core: Core,
        state_dir: Path,
        broker: BrokerSettings,
        uplink: BrokerSettings | None = None,
        *,
        clock: Clock | None = None,
        storage: StorageSettings | None = None,
        observers: Sequence[Observer] = (),
        periodic_tasks: Sequence[PeriodicTask] = (),
        services: Sequence[contextlib.AbstractContextManager[object]] = (),
    ) -> None:
        """Opens nothing yet. `services`, such as a web server, are entered while it runs."""
        self.observers = list(observers)
        self.periodic_tasks = list(periodic_tasks)
        self.services = list(services)
        #: Whether `run` got past loading its state and opening its services.
        self.started = False
        #: Whether `run` returned because the stored state was replaced, and wants a new core.
        self.outdated = False
        self._core = core
        self._state_dir = state_dir
        self._clock = clock or Clock()
        self._keep_days = (storage or StorageSettings()).keep_days
        self._links = Links(core, broker, uplink, self._clock)
        self._status_topic = topic_of(core.id, "status")
        # Unlike an Event, a SimpleQueue is safe to use in a signal handler.
        self._alarm: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._stopping = False
        self._announce_offline = True
        self._held = HeldMessages()
        self._task_flags: list[str] = []
        self._reported_condition: tuple[bool, list[str]] | None = None
        self._logged_flags: list[str] = []
        self._faults: dict[str, float] = {}
        self._ticked = time.monotonic()

    @property
    def healthy(self) -> bool:
        """Whether the core's loop has run recently. Safe from any thread."""
        return time.monotonic() - self._ticked < _HUNG_S

    @property
    def writes_fail(self) -> bool:
        """Whether some of what the core knows is only in memory."""
        return self._checkpointer.failing

    @property
    def trusts_clock(self) -> bool:
        return self._guard.behind_since is None

    def deliver(self, message: Incoming) -> None:
        """Take a message as from a broker. It may wait, so the core's thread must not call it."""
        self._inbox.put(message)

    def wake(self) -> None:
        """Look at the clock and the inbox now. Safe from any thread, and from a signal handler."""
        self._alarm.put(None)

    def stop(self, successor: "Daemon | None" = None) -> None:
        """Safe from any thread, and from a signal handler.

        If a `successor` will publish under the same id on the same brokers, the status stays
        online.
        """
        self._announce_offline = not successor or successor._links.identity != self._links.identity
        self._stopping = True
        self.wake()

    def run(self) -> None:
        """Returns after `stop`. Any one thread may call it, once."""
        with self.opened():
            self._loop()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Load the state and connect. Inside, call `tick` about twice a second."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(locked(self._state_dir))
            self._checkpointer = Checkpointer(self._core, self._state_dir, self._keep_days)
            stack.callback(self._checkpointer.close)
            for service in self.services:
                stack.enter_context(service)
            self._start()
            try:
                yield
            finally:
                self._finish()
            if self.outdated:
                self._checkpointer.undo_leap(self._clock.now())

    def _start(self) -> None:
        checkpointer, clock = self._checkpointer, self._clock
        log.info(
            "flexedge %s runs %s, with state in %s", __version__, self._core.id, self._state_dir
        )
        self._ran_until: float = checkpointer.meta.get("time", 0)
        self._guard = ClockGuard(clock, max(self._ran_until, checkpointer.newest_step))
        self._inbox = Inbox(checkpointer.journal, self.wake)
        heard = self._ran_until
        for message in checkpointer.journal.replay():
            heard = max(heard, message.arrival)
            if message.arrival < self._guard.floor:
                self._hold([message])
            else:
                self._receive(message)
        self._links.set_will(self._core.status(clock.now(), online=False))
        self._links.start(
            checkpointer, self._inbox.put, self.wake, abs(clock.now() - heard) / clock.speed
        )
        self.started = True
        notify("READY=1")

    def _loop(self) -> None:
        links, watchdog = self._links.all, Watchdog()
        # The first offer waits for what the brokers have queued, but not for long.
        patience = time.monotonic() + _CATCH_UP_S
        while not self._stopping:
            self._ticked = time.monotonic()
            watchdog.feed()
            for link in links:
                if not link.alive:
                    raise NetworkThreadError(f"the network thread of [{link.name}] has died.")
            if self._ticked > patience or all(link.settled for link in links):
                patience = 0
                self.tick()
                self._sleep(max(_TICK_S / self._clock.speed, _SHORTEST_TICK_S))
            else:
                self._take_in()
                self._sleep(0.02)

    def _sleep(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._alarm.get(timeout=seconds)
            while True:
                self._alarm.get_nowait()

    def tick(self) -> None:
        """Take in what has come, and publish what is due."""
        now = self._take_in()
        messages = self._control(now)
        if now is not None:
            with self._logging_faults("the core"):
                self._checkpointer.take_imports()
                with self._checkpointer.ledger_transaction():
                    messages += self._core.advance(now)
        self._task_flags = []
        for task in self.periodic_tasks:
            with self._logging_faults("a periodic task"):
                self._task_flags += task()
        self._links.report_to(self._checkpointer)
        self._publish(messages, save=now is not None and (bool(messages) or self._checkpointer.due))

    def _control(self, now: float | None) -> list[Outgoing]:
        """With no trusted time, or after a fault, the building goes back to normal."""
        if now is not None:
            with self._logging_faults("the control"):
                return self._core.control(now, self._flags())
        with self._logging_faults("the control"):
            return self._core.stand_down(self._clock.now(), self._flags())
        return []

    def _hold(self, messages: list[Incoming]) -> None:
        self._held.add([message._replace(was_held=True) for message in messages])
        for message in messages:
            with self._logging_faults("reading a message"):
                self._core.receive_untimed(message)

    def _take_in(self) -> float | None:
        """Pass queued messages to the core. Returns the time, or None while the clock is behind."""
        floor = self._guard.floor
        now = self._guard.read()
        if now is None:
            self._hold(self._inbox.take())
            self._watch_for_return()
            return None
        if self._ran_until and now - self._ran_until > DAY_S * self._clock.speed:
            self._checkpointer.mark_leap(self._ran_until, now)
        self._ran_until = now
        for message in self._held.release() + self._inbox.take():
            # It arrived while the clock was wrong, so only a timestamp in its payload can date it.
            if message.arrival < floor:
                undated = message.retained or kind_of(message.topic) != "event"
                message = message._replace(arrival=now, retained=undated)
            self._receive(message)
        return now

    def _watch_for_return(self) -> None:
        now, since = self._clock.now(), self._guard.behind_since or 0
        if now - since >= _UNDO_LEAP_AFTER_S and self._checkpointer.lies_in_leap(since):
            self.outdated = True
            self.stop()

    def _receive(self, message: Incoming) -> None:
        try:
            self._core.receive(message)
        except Exception:
            self._note_fault("reading a message")

    def _publish(self, messages: list[Outgoing], save: bool) -> None:
        news = [message for message in messages if message.topic != self._status_topic]
        status = next((m for m in messages if m.topic == self._status_topic), None)
        condition = (self._links.local.has_listened, self._flags())
        if condition != self._reported_condition or (status and condition != (True, [])):
            with self._logging_faults("the status"):
                status = self._core.status(self._clock.now(), *condition)
            self._reported_condition = condition
        self._send([*news, status] if status else news, save)
        if status:
            self._links.set_will(status)
            self._log_flags(getattr(status.payload, "flags", []))

    def _send(self, messages: list[Outgoing], save: bool) -> None:
        more: list[Outgoing] = []
        for observe in self.observers if messages else ():
            with self._logging_faults("an observer"):
                more += observe(messages)
        shares = self._links.pack(messages + more, self._checkpointer)
        if not (save and self._save()):
            unsafe = {message.slot for message in messages if message.needs_checkpoint}
            local = self._links.local
            shares[local] = [queued for queued in shares[local] if queued.slot not in unsafe]
        for link, queued_messages in shares.items():
            if queued_messages:
                link.send(queued_messages)
        if save:
            release_memory()

    def _save(self) -> bool:
        """Returns whether the core's state is on disk."""
        with self._inbox.lock, self._logging_faults("a checkpoint"):
            if (now := self._take_in()) is not None:
                return self._checkpointer.checkpoint(now)
        return False

    def _finish(self) -> None:
        if self._announce_offline:
            with self._logging_faults("the status"):
                self._take_in()
                status = self._core.status(self._clock.now(), False, self._flags())
                normal = [m for m in self._control(None) if m.topic != self._status_topic]
                self._send([*normal, status], save=False)
        self._inbox.lift_bound()
        self._links.stop(withdraw=self._announce_offline)
        self._inbox.close()
        self._links.report_to(self._checkpointer)
        self._save()
        log.info("stopped")

    def _flags(self) -> list[str]:
        flags = [*self._checkpointer.flags(), *self._task_flags]
        flags += (flag for link in self._links.all for flag in link.flags())
        if self._guard.behind_since is not None:
            flags.append("clock_behind")
        # Keep the flag for two steps, so that a fault that recurs each step keeps it raised.
        lately = time.monotonic() - 2 * self._core.grid.step_s / self._clock.speed
        if any(when > lately for when in self._faults.values()):
            flags.append("internal_error")
        return flags

    def _log_flags(self, flags: list[str]) -> None:
        if flags != self._logged_flags:
            self._logged_flags = flags
            log.info("flags: %s", ", ".join(flags) or "none")
            notify(f"STATUS={', '.join(flags) or 'all is well'}")

    @contextlib.contextmanager
    def _logging_faults(self, what: str) -> Iterator[None]:
        """Log an exception and go on: a restart would not fix it, and readings still get saved."""
        try:
            yield
        except Exception:
            self._note_fault(what)

    def _note_fault(self, what: str) -> None:
        now = time.monotonic()
        if what not in self._faults or now - self._faults[what] > 3600:
            log.exception("%s failed; please report this", what)
        self._faults[what] = now
