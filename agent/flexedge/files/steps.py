"""Recorded data, as steps on the site's grid.

An MQTT capture is read by `files.capture`; a meter export or a tidy CSV by `files.exports`.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flexedge.files.exports.options import FileOptions
from flexedge.signals import SIGNALS, Step

if TYPE_CHECKING:
    from flexedge.config import SiteConfig

__all__ = ["FileOptions", "read_signals", "read_steps"]


def read_steps(
    path: Path, config: "SiteConfig", options: FileOptions | None = None
) -> Iterator[Step]:
    """The steps of any INPUT, oldest first. A bad file raises InputError before the first."""
    return read_signals(path, config, options)[1]


def read_signals(
    path: Path, config: "SiteConfig", options: FileOptions | None = None
) -> tuple[list[str], Iterator[Step]]:
    """The signals that INPUT holds, and its steps."""
    # Imported here, so that the readers are loaded only when a data file is read.
    from flexedge.files.capture import capture_steps, is_capture
    from flexedge.files.exports.recording import read_recording
    from flexedge.files.exports.spans import as_steps

    if path.is_file() and is_capture(path):
        steps = capture_steps(path, config)
        return [s for s in SIGNALS if any(s in step.values for step in steps)], iter(steps)
    signals = read_recording(path, config, options or FileOptions())
    return list(signals), as_steps(signals)
