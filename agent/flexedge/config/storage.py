"""[storage]: what is kept on disk, and where."""

import os
from pathlib import Path

from pydantic import Field

from flexedge.config.table import Table

_PACKAGED_SETTINGS = Path("/etc/flexedge")


class StorageSettings(Table):
    keep_days: int = Field(
        1100, ge=70, description="How many days of steps to keep; the oldest are deleted."
    )


def default_state_dir(settings_folder: Path, unit: str) -> Path:
    """Where state goes when the settings name no place; `unit` is the systemd unit's name.

    Settings in /etc/flexedge mean the unit's own folder also for a command run from a shell, so
    that it finds what the service wrote.
    """
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.partition(":")[0])
    if settings_folder == _PACKAGED_SETTINGS:
        return Path("/var/lib") / unit
    return settings_folder / "state"
