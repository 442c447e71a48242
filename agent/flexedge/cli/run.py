from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._options import config_option
from flexedge.errors import InputError
from flexedge.runtime.memory import stay_lean

if TYPE_CHECKING:
    from flexedge.config import SiteConfig
    from flexedge.runtime.clock import Clock
    from flexedge.runtime.daemon import Daemon


@click.command("run")
@config_option
def command(config_path: Path) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the settings."""
    stay_lean()
    from flexedge.runtime.service import serve

    serve(lambda: load_for_daemon(config_path), build_daemon)


def load_for_daemon(path: Path) -> "SiteConfig":
    from flexedge.config import load_site
    from flexedge.signals import LOAD_SIGNALS

    config = load_site(path)
    if not any(source.signal in LOAD_SIGNALS for source in config.input):
        raise InputError(f"{path}: no meter. Add an [[input]] for hvac_kw or total_kw.")
    return config


def build_daemon(config: "SiteConfig", clock: "Clock | None" = None) -> "Daemon":
    from flexedge.app.daemons import attach
    from flexedge.app.model_reload import ModelWatch
    from flexedge.runtime.daemon import Daemon
    from flexedge.site.agent import Agent

    watch = ModelWatch(config.forecast.model) if config.forecast.model else None
    agent = Agent(config)
    daemon = Daemon(
        agent,
        config.site.state_dir,
        config.broker,
        config.uplink,
        clock=clock,
        storage=config.storage,
    )
    if watch:
        daemon.chores.append(lambda: watch.look(agent.site.forecaster.swap_model))
    attach(daemon, agent, clock)
    return daemon
