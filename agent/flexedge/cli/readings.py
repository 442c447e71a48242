import contextlib
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError, printable
from flexedge.timeline.stamps import iso

if TYPE_CHECKING:
    from flexedge.site.telemetry.feed import Reading, Skipped

log = logging.getLogger(__name__)


@click.command("readings")
@click.argument("path", metavar="[CAPTURE]", type=FILE, required=False)
@config_option
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    help="How long to listen to the broker; by default until Ctrl-C.",
)
def command(path: Path | None, config_path: Path, seconds: float | None) -> None:
    """Show how each message is understood, or why it is skipped.

    Listens to the broker, or reads a CAPTURE made with `mosquitto_sub -F %j`. It stores nothing,
    and can run beside the daemon.
    """
    from flexedge.files.capture import read_capture
    from flexedge.files.settings import load_site
    from flexedge.runtime.mqtt.client import listen
    from flexedge.site.telemetry.telemetry import Telemetry
    from flexedge.site.telemetry.weather import WeatherForecast

    config = load_site(config_path)
    if not config.input:
        raise InputError(f"{config_path}: has no [[input]]. `flexedge discover` writes them.")
    telemetry = Telemetry(config, WeatherForecast(), _show)
    if path:
        messages = read_capture(path, config.zone)
    else:
        log.info("Listening to %s; Ctrl-C ends it.", config.broker.url)
        messages = listen(config.broker, telemetry.topics(), seconds)
    now = 0.0
    with contextlib.suppress(KeyboardInterrupt):
        for message in messages:
            now = message.arrival
            telemetry.close(now)
            telemetry.take(message)
    for number, report in enumerate(telemetry.health(now).inputs, 1):
        if report.problem or report.age_s is None:
            lack = "every message was skipped" if report.skipped else "nothing came"
            problem = lack if report.age_s is None else printable(report.problem or "")
            log.warning("input %d, %s on %s: %s", number, report.signal, report.topic, problem)


def _show(outcome: "Reading | Skipped") -> None:
    from flexedge.site.telemetry.feed import Skipped

    line: dict[str, object]
    if isinstance(outcome, Skipped):
        line = {"topic": outcome.topic, "skipped": outcome.reason, "detail": outcome.detail}
        line |= {"input": outcome.signal} if outcome.signal else {}
    else:
        value = round(outcome.value, 6) + 0.0
        time = iso(round(outcome.time, 3))
        line = {"signal": outcome.signal, "time": time, "value": value, "topic": outcome.topic}
        line |= {"forecast": True} if outcome.is_forecast else {}
    # ASCII, so that nothing a device sends can steer the terminal.
    click.echo(json.dumps(line))
