"""What an online part has learned, as plain versioned data."""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

#: JSON values and numeric arrays, with a "version" that its owner raises when the shape changes.
State = dict[str, Any]


class Stateful(Protocol):
    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class LedgerRow(NamedTuple):
    """One row of the ledger: an event's own, where `member` is empty, or one member's in it."""

    event: str
    member: str
    #: JSON. None deletes the event, with its members' rows.
    data: str | None
    #: When the event ends. The members' rows of long-past events are loaded only on request.
    ends: int = 0


class SharedRows(Protocol):
    """State that several processes change, so it is stored row by row and not as one part."""

    def load(self, rows: Iterable[LedgerRow]) -> None:
        """Take in what others have written. An event's own row comes before its members'."""

    def changed_rows(self) -> list[LedgerRow]: ...

    def mark_saved(self) -> None: ...

    def mark_unsaved(self) -> None:
        """The store was lost, so every row counts as changed."""


def encode(state: State) -> bytes:
    return zlib.compress(json.dumps(state, default=_from_array, separators=(",", ":")).encode(), 1)


def decode(data: bytes) -> State:
    state: State = json.loads(zlib.decompress(data), object_hook=_to_array)
    return state


def _from_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"{type(value).__name__} is not plain data")
    data = base64.b64encode(value.tobytes()).decode()
    return {"$array": data, "dtype": value.dtype.str, "shape": value.shape}


def _to_array(value: dict[str, Any]) -> object:
    if "$array" not in value:
        return value
    flat = np.frombuffer(base64.b64decode(value["$array"]), value["dtype"])
    return flat.reshape(value["shape"]).copy()
