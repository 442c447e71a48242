"""Every model that can be trained, by the name that `--model` takes."""

from functools import partial

from flexedge_export.networks.cnn_lstm import CnnLstm
from flexedge_export.networks.informer import Informer
from flexedge_export.networks.tcn import Tcn
from flexedge_export.training.loop import Hyperparameters
from flexedge_export.training.recipe import Recipe
from flexedge_export.training.scratch import fit_alone, fit_on_slices
from flexedge_export.training.tuning import fit_tuned

_FROM_SCRATCH = {
    "learning_rate": (5e-4, 1e-3, 2e-3, 4e-3),
    "weight_decay": (0.01, 0.1, 1.0),
    "noise": (0.0, 0.15, 0.3, 0.5),
    "width": (32, 64, 128),
    "dropout": (0.1, 0.2, 0.3),
}

_ALL = (
    Recipe(
        "tuned",
        fit_tuned,
        Hyperparameters(4e-4, epochs=1, batch=64, squared=0.1),
        {"learning_rate": (1e-4, 2e-4, 4e-4, 8e-4), "noise": (0.0, 0.15, 0.3)},
        from_starter=True,
    ),
    Recipe(
        "tcn",
        partial(fit_on_slices, Tcn),
        Hyperparameters(2e-3, epochs=12, noise=0.3, width=64, dropout=0.2),
        _FROM_SCRATCH,
    ),
    Recipe(
        "informer",
        partial(fit_alone, Informer),
        Hyperparameters(1e-3, epochs=8, noise=0.3, width=32, dropout=0.1),
        _FROM_SCRATCH,
    ),
    Recipe(
        "cnn-lstm",
        partial(fit_alone, CnnLstm),
        Hyperparameters(1e-3, epochs=8, noise=0.3, width=128, dropout=0.3),
        _FROM_SCRATCH,
    ),
)
RECIPES = {recipe.name: recipe for recipe in _ALL}
