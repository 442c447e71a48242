"""The files of each site. In a path, `{name}` and `{folder}` stand for those of its INPUT."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.files.events import read_events
from flexedge.files.settings import load_site
from flexedge.files.steps import FileOptions, read_steps
from flexedge.timeline.stamps import iso
from flexedge_export.dataset import Recording


@dataclass(frozen=True)
class SiteFiles:
    data: Path
    #: What tables and reports call the site.
    label: str
    config: Path
    events: Path | None
    options: FileOptions | None

    def own(self, pattern: Path) -> Path:
        filled = str(pattern).replace("{folder}", str(self.data.parent))
        return Path(filled.replace("{name}", self.data.stem))

    def settings(self) -> SiteConfig:
        return load_site(self.own(self.config))

    def read(self, config: SiteConfig, until: float | None) -> Recording:
        """The steps that ended by `until`."""
        events = (
            read_events(self.own(self.events), config.zone, self.options) if self.events else []
        )
        steps = list(read_steps(self.data, config, self.options))
        if until is not None:
            steps = [step for step in steps if step.start + config.grid.step_s <= until]
            if not steps:
                raise InputError(f"{self.data}: no step ends by {iso(until)}. Set --until later.")
        try:
            return Recording.of(steps, config, events)
        except InputError as error:
            raise InputError(f"{self.data}: {error}") from None


def site_files(
    paths: Sequence[Path], config: Path, events: Path | None, options: FileOptions | None
) -> list[SiteFiles]:
    """A site for each file, named by its stem, or by its path where stems repeat."""
    paths = list(dict.fromkeys(paths))
    by_stem = len({path.stem for path in paths}) == len(paths)
    return [SiteFiles(p, p.stem if by_stem else str(p), config, events, options) for p in paths]


def check_output(path: Path, sites: Sequence[SiteFiles], also_read: Path | None = None) -> None:
    """Reject an unwritable output path, or one that is also an input, before the work starts."""
    for site in sites:
        read = [site.data, *(site.own(p) for p in (site.config, site.events, also_read) if p)]
        if path.resolve() in [source.resolve() for source in read]:
            raise InputError(f"--out: {path} is also an input. Give it another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"--out: {path} cannot be written. Name a file in a folder of yours.")


def write_whole(path: Path, content: bytes) -> None:
    """Write atomically, so that a running daemon never reads half a file."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give --out another place.") from None
