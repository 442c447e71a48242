"""What an online part has learned, as plain versioned data."""

import base64
import json
import zlib
from typing import Any, Protocol

import numpy as np

#: JSON values and numeric arrays, with a "version" that its owner raises when the shape changes.
State = dict[str, Any]


class Stateful(Protocol):
    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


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
