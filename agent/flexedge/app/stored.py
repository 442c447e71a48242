"""What commands do with a state folder. All of it is safe while the daemon runs."""

import logging
import time
from pathlib import Path
from typing import NamedTuple

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.files.exports.options import FileOptions
from flexedge.files.steps import read_steps
from flexedge.runtime.storage.database import FILE_NAME, explained, reading, verify
from flexedge.runtime.storage.recovery import copy_database
from flexedge.runtime.storage.steps import stored_steps
from flexedge.runtime.storage.store import Store
from flexedge.site.screening.screen import screen_record, summary
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import utc

log = logging.getLogger(__name__)


class ImportSummary(NamedTuple):
    steps: int
    changed: int
    first_start: int
    last_start: int
    #: How many steps gained weather from the service.
    with_weather: int


def import_steps(path: Path, config: SiteConfig, options: FileOptions) -> ImportSummary:
    # Read to the end first, so that a bad file changes nothing.
    steps = [step for step in read_steps(path, config, options) if step.values]
    # A stored step in the future would make the daemon treat its clock as behind until then.
    now = time.time()
    past = [step for step in steps if step.start <= now]
    if len(past) < len(steps):
        cure = f"Check site.timezone, and the clock, which says {utc(int(now)):%F %R} UTC."
        if not past:
            raise InputError(f"{path}: all of it lies in the future. {cure}")
        log.warning("%s: left out %d steps in the future. %s", path, len(steps) - len(past), cure)
    if not past:
        raise InputError(f"{path}: holds no readings. Check that it is the right file.")
    for line in summary(screen_record(past, config), config.zone):
        log.warning("%s: %s", path, line)
    with_weather = 0
    if config.weather:
        from flexedge.app.past_weather import fill_weather

        stored = stored_steps(config.state_dir, config.grid)
        past, with_weather, problems = fill_weather(
            past, config.weather, config.grid.step_s, now, stored
        )
        for problem in problems:
            log.warning("some weather is missing, which a later import can add: %s", problem)
    with Store(config.state_dir, config.grid) as store:
        changed = store.add_steps(past)
    starts = [step.start for step in past]
    if len({start // DAY_S for start in starts}) > config.storage.keep_days:
        log.warning(
            "the daemon keeps only the newest %d days; raise storage.keep_days to keep them all",
            config.storage.keep_days,
        )
    return ImportSummary(len(past), changed, min(starts), max(starts), with_weather)


def back_up(folder: Path, out: Path, config_path: Path) -> None:
    path = folder / FILE_NAME
    with explained(path):
        if not path.exists():
            raise InputError(f"{folder}: nothing is stored yet. Check state_dir in {config_path}.")
        if not out.resolve().parent.is_dir():
            raise InputError(f"{out}: its folder does not exist. Make it first.")
        inside = out.resolve().parent == folder.resolve() and out.name.startswith("flexedge.")
        if inside or out.resolve() in (config_path.resolve(), path.resolve()):
            raise InputError(f"{out}: the daemon needs that name. Choose another for --out.")
        with reading(path) as db:
            verify(db, path)
            with explained(out):
                copy_database(db.conn, out)
