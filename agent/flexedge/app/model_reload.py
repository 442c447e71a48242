"""Loads a changed model file while the daemon runs."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from flexedge.errors import InputError
from flexedge.files.model import load_model
from flexedge.site.baseline.model import Model

log = logging.getLogger(__name__)

# A file must be unchanged for this long before it is loaded, as it may still be being copied.
_SETTLE_S = 1.5


class ModelReloader:
    """Create it before the model is first loaded, so that no change to the file is missed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._judged = self._seen = self._fingerprint()
        self._seen_at = 0.0
        self._refused = False

    def look(self, swap: Callable[[Model], None]) -> list[str]:
        """Hand a changed file to `swap`; returns flags for `status`."""
        fingerprint, now = self._fingerprint(), time.monotonic()
        if fingerprint != self._seen:
            self._seen, self._seen_at = fingerprint, now
        elif fingerprint != self._judged and now - self._seen_at >= _SETTLE_S:
            self._judged, self._refused = fingerprint, True
            try:
                swap(load_model(self._path))
            except InputError as error:
                log.error("keeping the old model: %s", error)
            else:
                log.info("now forecasting with the new %s", self._path)
                self._refused = False
        return ["model_refused"] if self._refused else []

    def _fingerprint(self) -> tuple[int, ...] | None:
        try:
            file = self._path.stat()
        except OSError:
            return None
        # The change time also moves when only the permissions are put right.
        return file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns
