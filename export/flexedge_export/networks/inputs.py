"""A network takes the inputs that its `forward` names, and so does its ONNX file."""

import inspect
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from flexedge.site.baseline.features import Features

#: The inputs that have a row for each hour ahead.
BY_HOUR = ("future", "local_hours", "last_year", "analogs")


class HourByHour(nn.Module):
    """Treats each hour ahead by itself, so its file can be spared the hours that nobody wants."""


def input_names(network: nn.Module) -> list[str]:
    """Some of the arrays of `Features`."""
    return list(inspect.signature(network.forward).parameters)


def run_network(network: nn.Module, inputs: Mapping[str, Tensor]) -> Tensor:
    quantiles: Tensor = network(*(inputs[name] for name in input_names(network)))
    return quantiles


def as_batch(features: Features) -> dict[str, Tensor]:
    return {name: torch.as_tensor(values)[None] for name, values in vars(features).items()}
