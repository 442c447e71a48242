"""A network takes the inputs that its `forward` names, and so does its ONNX file."""

import inspect
from collections.abc import Mapping

from torch import Tensor, nn


def input_names(network: nn.Module) -> list[str]:
    """Some of `past`, `future` and `local_hours`."""
    return list(inspect.signature(network.forward).parameters)


def run_network(network: nn.Module, inputs: Mapping[str, Tensor]) -> Tensor:
    quantiles: Tensor = network(*(inputs[name] for name in input_names(network)))
    return quantiles
