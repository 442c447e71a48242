"""The interface shared by all models that `flexedge train` can make."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from torch import Tensor, nn

from flexedge_export.training.examples import Dataset, Examples
from flexedge_export.training.loop import Hyperparameters


@dataclass(frozen=True)
class Fitted:
    network: nn.Module
    #: Held-out examples, each with forecasts by networks that were not trained on them.
    unseen: Sequence[tuple[Examples, Tensor]]


@dataclass(frozen=True)
class Recipe:
    name: str
    #: Takes the data, the hyperparameters, and a label for progress bars or None.
    fit: Callable[[Dataset, Hyperparameters, str | None], Fitted]
    defaults: Hyperparameters
    #: The values that a search may give to each hyperparameter.
    choices: Mapping[str, Sequence[float]]
    #: Whether it is fine-tuned from the starter, and so must carry the starter's data attribution.
    from_starter: bool = False
