"""Gives a daemon what `[web]` and `publish.home_assistant` ask for, and imports only that."""

from typing import TYPE_CHECKING

from flexedge.config import SiteConfig
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon

if TYPE_CHECKING:
    from flexedge.fleet.aggregator import Aggregator
    from flexedge.runtime.http.server import Server
    from flexedge.site.agent import Agent


def attach(
    daemon: Daemon, core: "Agent | Aggregator", clock: Clock | None = None
) -> "Server | None":
    """`clock` is the daemon's. Returns the web server, if any; it listens while the daemon runs."""
    config = core.config
    if config.publish.home_assistant:
        from flexedge.ui.home_assistant import HomeAssistant

        is_fleet = not isinstance(config, SiteConfig)
        daemon.observers.append(HomeAssistant(core.id, core.grid, is_fleet))
    if config.web.address is None:
        return None
    from flexedge.runtime.http.server import Server
    from flexedge.ui.observer import watch_over
    from flexedge.ui.routes import Routes

    watch = watch_over(core, clock or Clock())
    server = Server(config.web.address, Routes(lambda: watch.snapshot, lambda: daemon.healthy))
    daemon.observers.append(watch.observe)
    daemon.chores.append(watch.refresh)
    daemon.services.append(server)
    return server
