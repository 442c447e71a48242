"""Exports a torch network to one ONNX file with its model card, checked against torch."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

from flexedge.files.model import model_from_bytes
from flexedge.site.baseline.days import HORIZON_H
from flexedge.site.baseline.features import Features
from flexedge.site.baseline.model import HOURS_AXIS, METADATA_KEY, Model, ModelCard
from flexedge_export.networks.inputs import BY_HOUR, HourByHour, as_batch, input_names, run_network
from flexedge_export.sites import write_whole

#: The largest difference allowed between torch and onnxruntime, in units of `Features.scale_kw`.
TOLERANCE = 1e-3
#: Matrices of this many weights are rounded to half precision, which the gateway keeps them in.
_LARGE = 1024
#: Ends the name of such a matrix in the file.
HALF = ".half"


class ExportMismatchError(RuntimeError):
    """The exported file does not give what torch gave."""


def export_model(
    network: nn.Module, card: ModelCard, samples: Sequence[Features], path: Path
) -> float:
    """Write `path`, and return the largest difference from torch on `samples`."""
    content, gap = checked_onnx(network, card, samples)
    write_whole(path, content)
    return gap


def checked_onnx(
    network: nn.Module, card: ModelCard, samples: Sequence[Features]
) -> tuple[bytes, float]:
    """The ONNX bytes, tested with the daemon's loader, and their largest difference from torch.

    The large matrices of `network` itself are rounded first, so that it equals its file.
    """
    network.eval()
    for weights in (p for p in network.parameters() if p.numel() >= _LARGE):
        weights.data = weights.data.half().float()
    model = _to_onnx(network, samples[0])
    _shrink(model.graph)
    onnx.helper.set_model_props(model, {METADATA_KEY: card.model_dump_json()})
    content: bytes = model.SerializeToString()
    served = model_from_bytes(content)
    gap = float(np.max([_gap(network, served, features) for features in samples]))
    if not gap <= TOLERANCE:
        raise ExportMismatchError(f"ONNX differs from torch by {gap:.2g}, so nothing is written")
    return content, gap


def _to_onnx(network: nn.Module, sample: Features) -> onnx.ModelProto:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    names, hours = input_names(network), torch.export.Dim(HOURS_AXIS, min=2, max=HORIZON_H)
    by_hour = BY_HOUR if isinstance(network, HourByHour) else ()
    shapes = [{1: hours} if name in by_hour else None for name in names]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            network,
            tuple(as_batch(sample)[name] for name in names),
            input_names=names,
            dynamic_shapes=shapes,
            output_names=["quantiles"],
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    return model


def _shrink(graph: onnx.GraphProto) -> None:
    """Drop what costs the gateway memory, and the local source paths that the exporter records."""
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output):
        part.ClearField("metadata_props")
    for node in graph.node:
        node.ClearField("name")
    for tensor in graph.initializer:
        tensor.ClearField("metadata_props")
        values, name = onnx.numpy_helper.to_array(tensor), tensor.name
        if values.dtype == np.float32 and values.size >= _LARGE:
            with np.errstate(over="ignore"):
                half = values.astype(np.float16)
            if np.array_equal(half, values):
                tensor.CopyFrom(onnx.numpy_helper.from_array(half, name + HALF))
                cast = onnx.helper.make_node(
                    "Cast", [name + HALF], [name], to=onnx.TensorProto.FLOAT
                )
                graph.node.insert(0, cast)


def _gap(network: nn.Module, served: Model, features: Features) -> float:
    with torch.no_grad():
        expected = np.sort(run_network(network, as_batch(features))[0].numpy(), axis=1)
    got = (served.predict(features) - features.reference_kw[:, None]) / features.scale_kw
    return float(np.abs(got - expected).max())
