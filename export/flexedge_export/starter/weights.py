"""Loads the starter's weights from its ONNX file into a torch network, for fine-tuning."""

from pathlib import Path

import onnx
import torch

from flexedge.files.model import STARTER
from flexedge_export.networks.starter import AnalogNetwork, Starter
from flexedge_export.onnx_export import HALF


def load_starter(path: Path = STARTER) -> Starter:
    """The network that gives the same output as the ONNX file."""
    graph = onnx.load(path).graph
    stored = {
        t.name.removesuffix(HALF): torch.tensor(onnx.numpy_helper.to_array(t))
        for t in graph.initializer
    }
    weights = {name: tensor for name, tensor in stored.items() if name.startswith("members.")}
    # The exporter transposes each matrix and drops its name; the bias added next still has one.
    matrices = {
        n.output[0]: n.input[1]
        for n in graph.node
        if n.op_type == "MatMul" and n.input[1] in stored
    }
    for node in graph.node:
        if node.op_type == "Add" and node.input[0] in matrices:
            layer = node.input[1].removesuffix(".bias")
            weights[f"{layer}.weight"] = stored[matrices[node.input[0]]].T
    members = sum(name.endswith(".entry.weight") for name in weights)
    width, columns = weights["members.0.entry.weight"].shape
    starter = Starter(AnalogNetwork(columns, width) for _ in range(members))
    starter.load_state_dict(weights)
    return starter
