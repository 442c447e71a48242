"""The life of the process: signals, and settings that change while it runs."""

import gc
import logging
import signal
import sys
from collections.abc import Callable
from typing import Generic, TypeVar

from flexedge.errors import InputError
from flexedge.runtime.daemon import Daemon, NetworkThreadError
from flexedge.runtime.storage.database import StorageError
from flexedge.runtime.systemd import format_logs, notify

log = logging.getLogger(__name__)

Settings = TypeVar("Settings")


def serve(load: Callable[[], Settings], build: Callable[[Settings], Daemon]) -> None:
    """Run `build(load())` until SIGTERM or SIGINT. SIGHUP loads the settings again.

    A reload is a restart inside the process: a new core takes up the state that the old one saved.
    """
    format_logs()
    try:
        _Service(load, build).run()
    except (NetworkThreadError, StorageError) as error:
        log.error("%s Ending, to be restarted.", error)
        sys.exit(1)


class _Service(Generic[Settings]):
    def __init__(self, load: Callable[[], Settings], build: Callable[[Settings], Daemon]) -> None:
        self._load, self._build = load, build
        self._daemon: Daemon | None = None
        self._next: tuple[Settings, Daemon] | None = None
        self._ending = self._asked = self._refused = False

    def run(self) -> None:
        signal.signal(signal.SIGHUP, self._on_reload)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_end)
        working: Settings | None = None
        self._prepare(self._load())
        while self._next:
            (settings, daemon), self._next = self._next, None
            self._daemon = daemon
            gc.collect()  # The core before this one, with its model, is held only by cycles.
            if self._ending:
                daemon.stop()
            try:
                daemon.run()
            except InputError as error:
                if working is None or working is settings or daemon.started:
                    raise
                self._refuse(error)
                self._prepare(working)
                continue
            working = settings
            if daemon.outdated and not self._next:
                self._prepare(settings)

    def _prepare(self, settings: Settings) -> Daemon:
        daemon = self._build(settings)
        daemon.periodic_tasks.append(self._reload_if_asked)
        self._next = (settings, daemon)
        return daemon

    def _reload_if_asked(self) -> list[str]:
        if self._asked and self._daemon and not self._ending:
            self._asked = False
            try:
                if self._daemon.writes_fail:
                    raise InputError("the state cannot be saved. Free the disk, then reload again.")
                successor = self._prepare(self._load())
            except InputError as error:
                self._refuse(error)
            else:
                log.info("reloading the settings")
                notify("RELOADING=1")
                self._refused = False
                self._daemon.stop(successor)
        return ["settings_refused"] if self._refused else []

    def _refuse(self, error: InputError) -> None:
        log.error("keeping the old settings: %s", error)
        self._refused = True

    def _on_reload(self, *_: object) -> None:
        self._asked = True
        if self._daemon:
            self._daemon.wake()

    def _on_end(self, *_: object) -> None:
        self._ending = True
        notify("STOPPING=1")
        if self._daemon:
            self._daemon.stop()
