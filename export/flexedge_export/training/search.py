"""A seeded random search over hyperparameters."""

import itertools
import random
from dataclasses import dataclass, replace
from typing import Any

import torch

from flexedge_export.training.examples import Dataset
from flexedge_export.training.loop import Errors, Hyperparameters, errors_of, predict
from flexedge_export.training.recipe import Fitted, Recipe


@dataclass(frozen=True)
class SearchTrial:
    hyper: Hyperparameters
    fitted: Fitted
    errors: Errors


def candidates(recipe: Recipe, count: int, seed: int) -> list[Hyperparameters]:
    """The recipe's defaults, then other combinations of its choices, each at most once."""
    others = []
    for values in itertools.product(*recipe.choices.values()):
        changes: dict[str, Any] = dict(zip(recipe.choices, values, strict=True))
        if (hyper := replace(recipe.defaults, **changes)) != recipe.defaults:
            others.append(hyper)
    random.Random(seed).shuffle(others)
    return [recipe.defaults, *others][:count]


def search(recipe: Recipe, data: Dataset, trials: int, seed: int, label: str | None) -> SearchTrial:
    """The trial with the least pinball loss on the validation hours."""

    def run(number: int, hyper: Hyperparameters) -> SearchTrial:
        torch.manual_seed(seed)
        named = f"trial {number}, {label}" if label and trials > 1 else label
        fitted = recipe.fit(data, hyper, named)
        errors = errors_of(predict(fitted.network, data.validation), data.validation)
        return SearchTrial(hyper, fitted, errors)

    tried = itertools.starmap(run, enumerate(candidates(recipe, trials, seed), start=1))
    return min(tried, key=lambda trial: trial.errors.pinball)
