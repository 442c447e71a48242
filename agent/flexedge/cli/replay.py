import sys
from pathlib import Path

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option, events_option, time_of
from flexedge.files.exports.options import FileOptions


@click.command("replay")
@click.argument("path", metavar="INPUT", type=FILE)
@config_option
@events_option
@click.option("--from", "show_from", metavar="TIME", help="Print only what is issued from then.")
@click.option("--perfect-weather", is_flag=True, help="Use the recorded weather as a forecast.")
@file_options
def command(
    path: Path,
    config_path: Path,
    events_path: Path | None,
    show_from: str | None,
    perfect_weather: bool,
    options: FileOptions,
) -> None:
    """Print what the daemon would have published on recorded data."""
    from flexedge.files.capture import is_capture, read_capture
    from flexedge.files.events import read_events
    from flexedge.files.model import load_model
    from flexedge.files.published import write_published
    from flexedge.files.settings import load_site
    from flexedge.files.steps import read_steps
    from flexedge.site.agent import Agent
    from flexedge.site.replay import Replay

    config = load_site(config_path)
    events = read_events(events_path, config.zone, options) if events_path else []
    first = time_of(show_from, "--from", config.zone) if show_from else 0
    replay = Replay(Agent(config, load_model(config.forecast.model)), events, first)
    if perfect_weather:
        replay.use_as_weather_forecast(list(read_steps(path, config, options)))
    if is_capture(path):
        messages = replay.of_messages(read_capture(path, config.zone))
    else:
        messages = replay.of_steps(read_steps(path, config, options))
    write_published(messages, sys.stdout)
