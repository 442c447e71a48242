"""Recorded data, as steps on the site's grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flexedge.config import SiteConfig
from flexedge.inputs.files.tidy import read_tidy
from flexedge.signals import Step


@dataclass(frozen=True)
class FileOptions:
    """What the user said to settle an ambiguous file."""


def read_steps(
    path: Path, config: SiteConfig, options: FileOptions | None = None
) -> Iterator[Step]:
    """The steps of any INPUT, oldest first. A bad file raises InputError before the first."""
    return iter(read_tidy(path, config))
