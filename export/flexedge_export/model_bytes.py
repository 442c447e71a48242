"""Models travel between machines as bytes, and the daemon loads them from files."""

import tempfile
from pathlib import Path

from flexedge.site.baseline.model import Model


def model_of(content: bytes) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.onnx"
        path.write_bytes(content)
        return Model(path)
