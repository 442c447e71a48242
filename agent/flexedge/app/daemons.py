"""Builds the daemon of a site or a fleet, and imports only the parts that its settings ask for."""

from pathlib import Path
from typing import TYPE_CHECKING

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError
from flexedge.files.settings import load_site
from flexedge.runtime.clock import Clock
from flexedge.runtime.daemon import Daemon
from flexedge.signals import LOAD_SIGNALS

if TYPE_CHECKING:
    from flexedge.fleet.aggregator import Aggregator
    from flexedge.runtime.http.server import Server
    from flexedge.site.agent import Agent


def load_metered_site(path: Path) -> SiteConfig:
    config = load_site(path)
    if not any(source.signal in LOAD_SIGNALS for source in config.input):
        raise InputError(f"{path}: no meter. Add an [[input]] for hvac_kw or total_kw.")
    return config


def site_daemon(config: SiteConfig) -> Daemon:
    from flexedge.app.model_reload import ModelReloader
    from flexedge.files.model import load_model
    from flexedge.site.agent import Agent

    reloader = ModelReloader(config.forecast.model) if config.forecast.model else None
    agent = Agent(config, load_model(config.forecast.model))
    daemon, _ = daemon_around(agent, Clock())
    if reloader:
        daemon.periodic_tasks.append(lambda: reloader.look(agent.site.forecaster.swap_model))
    if agent.weather_service:
        from flexedge.app.weather import fetching

        daemon.periodic_tasks.append(fetching(agent.weather_service, daemon, Clock()))
    return daemon


def fleet_daemon(config: FleetConfig) -> Daemon:
    from flexedge.app.ledger import taking_over
    from flexedge.fleet.aggregator import Aggregator

    daemon, _ = daemon_around(Aggregator(config), Clock())
    daemon.services.append(taking_over(config, Clock()))
    return daemon


def daemon_around(core: "Agent | Aggregator", clock: Clock) -> tuple[Daemon, "Server | None"]:
    """The daemon, and its web server if it has one. The server listens while the daemon runs."""
    config = core.config
    daemon = Daemon(
        core, config.state_dir, config.broker, config.uplink, clock=clock, storage=config.storage
    )
    if config.publish.home_assistant:
        from flexedge.ui.home_assistant import HomeAssistant

        daemon.observers.append(HomeAssistant(core.id, core.grid, isinstance(config, FleetConfig)))
    if config.web.address is None:
        return daemon, None

    from flexedge.runtime.http.server import Server
    from flexedge.ui.observer import observer_for
    from flexedge.ui.routes import Routes

    observer = observer_for(core, clock)
    server = Server(config.web.address, Routes(lambda: observer.snapshot, lambda: daemon.healthy))
    daemon.observers.append(observer.observe)
    daemon.periodic_tasks.append(observer.refresh)
    daemon.periodic_tasks.append(server.keep_listening)
    daemon.services.append(server)
    return daemon, server
