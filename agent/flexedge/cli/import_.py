import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError

if TYPE_CHECKING:
    from flexedge.files.steps import FileOptions

log = logging.getLogger(__name__)


@click.command("import")
@click.argument("path", metavar="INPUT", type=FILE)
@config_option
@file_options
def command(path: Path, config_path: Path, options: "FileOptions") -> None:
    """Add past data to the stored state. Safe to repeat, and while the daemon runs.

    Where INPUT knows a signal, it replaces what was stored for that step; the rest stays.
    """
    from flexedge.config import load_site
    from flexedge.files.steps import read_steps
    from flexedge.runtime.storage.store import Store
    from flexedge.timeline.grid import DAY_S
    from flexedge.timeline.stamps import utc

    config = load_site(config_path)
    # Read to the end first, so that a bad file changes nothing.
    steps = [step for step in read_steps(path, config, options) if step.values]
    # A stored step from the future would make the daemon distrust its clock until then.
    now = time.time()
    past = [step for step in steps if step.start <= now]
    if len(past) < len(steps):
        cure = f"Check site.timezone, and the clock, which says {utc(int(now)):%F %R} UTC."
        if not past:
            raise InputError(f"{path}: all of it lies in the future. {cure}")
        log.warning("%s: left out %d steps in the future. %s", path, len(steps) - len(past), cure)
    if not past:
        raise InputError(f"{path}: holds no readings. Check that it is the right file.")
    with Store(config.site.state_dir, config.grid) as store:
        changed = store.add_steps(past)
    starts = [step.start for step in past]
    first, last = (utc(start).astimezone(config.zone) for start in (min(starts), max(starts)))
    click.echo(
        f"{len(past):,} steps from {first:%F %R} to {last:%F %R}; {changed:,} new or changed"
    )
    if len({start // DAY_S for start in starts}) > config.storage.keep_days:
        log.warning(
            "the daemon keeps only the newest %d days; raise storage.keep_days to keep them all",
            config.storage.keep_days,
        )
