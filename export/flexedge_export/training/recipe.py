"""The one interface of everything that `flexedge train` can make."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from torch import Tensor, nn

from flexedge_export.training.examples import Dataset, Examples
from flexedge_export.training.loop import Hyperparameters


@dataclass(frozen=True)
class Fitted:
    network: nn.Module
    #: Examples, and forecasts of them by networks that did not learn from them.
    unseen: Sequence[tuple[Examples, Tensor]]


@dataclass(frozen=True)
class Recipe:
    name: str
    #: Takes the data, the hyperparameters, and a label for progress bars or None.
    fit: Callable[[Dataset, Hyperparameters, str | None], Fitted]
    defaults: Hyperparameters
    #: The values that a search may give to each hyperparameter.
    choices: Mapping[str, Sequence[float]]
    #: Such a model owes the credit that the starter owes.
    from_starter: bool = False
