"""The plans that were sent, and the results that have come in: one JSON file for each event."""

import os
from pathlib import Path

from pydantic import ValidationError

from flexedge.errors import InputError, explain, suggestion
from flexedge.files.text import open_bytes
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest
from flexedge.messages.common import Part
from flexedge.messages.result import Result
from flexedge.timeline.grid import DAY_S, HOUR_S

# Offers assume an undisturbed building, so a member is not called again until its rebound is over.
_REST_S = 2 * HOUR_S


class DispatchFile(Part):
    version: int = 1
    plan: DispatchPlan
    #: False until the broker has accepted every event, so that an interrupted send can be retried.
    sent: bool = False
    cancelled: bool = False
    results: dict[str, Result] = {}  # noqa: RUF012


class DispatchFiles:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "dispatched"

    def find(self, id_: str) -> DispatchFile | None:
        return self._read(path) if (path := self._paths().get(id_)) else None

    def get(self, id_: str) -> DispatchFile:
        if entry := self.find(id_):
            return entry
        ids = sorted(self._paths())
        hint = suggestion(id_, ids) if ids else "none has been sent with these settings"
        raise InputError(f"{self._folder}: no event {id_!r}; {hint}")

    def busy(self, request: DispatchRequest) -> set[str]:
        """The members called for other events that overlap the request, rebounds included."""
        # A plan is made at most two days ahead and lasts at most one, so older files can't overlap.
        recent = (
            p for p in self._paths().values() if p.stat().st_mtime > request.start_s - 4 * DAY_S
        )
        entries = map(self._read, recent)
        return {
            call.site
            for entry in entries
            if not entry.cancelled
            and entry.plan.request.start_s < request.end_s + _REST_S
            and request.start_s < entry.plan.request.end_s + _REST_S
            for call in entry.plan.calls
        }

    def put(self, entry: DispatchFile) -> None:
        path = self._folder / f"{entry.plan.id}.json"
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as out:
                out.write(entry.model_dump_json(by_alias=True))
                out.flush()
                os.fsync(out.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. Run as a user who may write to fleet.state_dir."
            ) from None

    def _paths(self) -> dict[str, Path]:
        return {path.stem: path for path in self._folder.glob("*.json")}

    @staticmethod
    def _read(path: Path) -> DispatchFile:
        try:
            with open_bytes(path) as stream:
                return DispatchFile.model_validate_json(stream.read())
        except ValidationError as error:
            raise InputError(f"{path}: {explain(error)}. Restore it, or move it away.") from None
