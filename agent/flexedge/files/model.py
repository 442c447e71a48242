"""Loads ONNX model files."""

import hashlib
from functools import cache
from pathlib import Path

import onnxruntime

from flexedge.errors import InputError
from flexedge.files.text import MIB
from flexedge.site.baseline import model as baseline_model
from flexedge.site.baseline.model import Model, UnusableModelError

MAX_MODEL_BYTES = 128 * MIB
STARTER = Path(baseline_model.__file__).with_name("starter.onnx")


def load_model(path: Path | None = None) -> Model:
    """Load and test-run a model file, or the starter model. A bad file raises InputError."""
    return _starter() if path is None else _load(path, str(path), _starter())


def model_from_bytes(content: bytes) -> Model:
    """For a model that has just been exported, or sent by another machine."""
    return _load(content, "the model", _starter())


@cache
def _starter() -> Model:
    return _load(STARTER, str(STARTER), None)


def _load(source: Path | bytes, name: str, fallback: Model | None) -> Model:
    try:
        if (len(source) if isinstance(source, bytes) else source.stat().st_size) > MAX_MODEL_BYTES:
            raise UnusableModelError(f"over the limit of {MAX_MODEL_BYTES // MIB} MiB")
        if isinstance(source, Path) and not source.is_file():
            raise UnusableModelError("a directory or a device, not a file")
        digest = _digest(source)
        return Model(_open_session(source), name, digest, fallback)
    except (OSError, UnusableModelError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{name}: {cause}. Point forecast.model at a file from `flexedge train`, "
            "or remove the setting to use the starter model."
        ) from None


def _digest(source: Path | bytes) -> str:
    if isinstance(source, bytes):
        return hashlib.sha256(source).hexdigest()[:12]
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def _open_session(source: Path | bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    # By default, onnxruntime keeps a thread spinning on every core.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    # These cost megabytes, and gain nothing on so small a graph.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    # Pass a path where there is one: a session keeps any bytes that it is given in memory.
    given = source if isinstance(source, bytes) else str(source)
    try:
        return onnxruntime.InferenceSession(given, options, providers=["CPUExecutionProvider"])
    except Exception:  # onnxruntime's errors share no base class.
        raise UnusableModelError("not an ONNX model, or a damaged one") from None
