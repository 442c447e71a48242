import contextlib
import logging
import signal

import click


@click.command("demo")
@click.option(
    "--keep-running", is_flag=True, help="Carry on after the story, until Ctrl-C, to look around."
)
@click.option(
    "--speed",
    type=click.IntRange(min=1),
    default=1200,
    show_default=True,
    help="The most simulated seconds for each real second.",
)
def command(keep_running: bool, speed: int) -> None:
    """Show simulated buildings making offers, and one event from dispatch to settlement."""
    from flexedge.app.demo.simulation import StalledError
    from flexedge.app.demo.walkthrough import run_demo

    logging.getLogger("flexedge").setLevel(logging.WARNING)
    # However it is ended, it stops its daemons and removes their state.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            run_demo(speed, keep_running)
    except StalledError as error:
        raise click.ClickException(f"{error}; please report this") from None
