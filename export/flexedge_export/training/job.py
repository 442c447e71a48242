"""Training one site: choose its signals, fit, seed the calibration, and export."""

import threading
from dataclasses import dataclass, replace

import numpy as np
import torch

from flexedge.files.model import load_model
from flexedge.messages.common import numbers
from flexedge.site.baseline.conformal import starting_residuals
from flexedge.site.baseline.days import HORIZON_H, HourlyHistory
from flexedge.site.baseline.last_year import KEPT_H
from flexedge.site.baseline.model import LastYear, ModelCard
from flexedge.timeline.stamps import iso, utc
from flexedge_export.dataset import Recording
from flexedge_export.onnx_export import checked_onnx
from flexedge_export.starter.weights import load_starter
from flexedge_export.training.examples import build_dataset
from flexedge_export.training.loop import Errors, errors_of, predict
from flexedge_export.training.recipe import Fitted, Recipe
from flexedge_export.training.search import search
from flexedge_export.training.selection import Dependence, signal_scores

# torch's random numbers and its exporter are global, and a Dask worker may run several threads.
_TORCH = threading.Lock()


@dataclass(frozen=True)
class Trained:
    onnx: bytes
    card: ModelCard
    signal_scores: dict[str, Dependence]
    #: The values of the hyperparameters that a search may change.
    hyper: dict[str, float]
    #: Its errors on the validation hours, as shares of the starter's.
    against_starter: Errors

    def summary(self) -> str:
        """A few lines for the person who trained it."""
        span = (iso(moment.timestamp()) for moment in self.card.trained_on or ())
        read = [
            f"{signal} {score.mic:.2f}/{score.information:.2f}"
            + ("" if score.passes else " (dropped)")
            for signal, score in self.signal_scores.items()
        ]
        pinball, rmse = self.against_starter
        lines = [
            f"{self.card.name}, {len(self.onnx) / 1e6:.2f} MB",
            f"trained on: {' to '.join(span)}",
            f"signals by MIC/mutual information: {', '.join(read) or 'none'}",
            f"hyperparameters: {', '.join(f'{k} {v:g}' for k, v in self.hyper.items())}",
            f"validation, against the starter: pinball {pinball:.3f}, RMSE {rmse:.3f}",
        ]
        if round(pinball, 3) >= 1:
            lines.append("It is no better than the starter model, which needs no file.")
        return "\n  ".join(lines)


def train(
    recording: Recording,
    recipe: Recipe,
    progress: bool = False,
    *,
    trials: int = 1,
    epochs: int | None = None,
    seed: int = 0,
) -> Trained:
    """The same data and seed give the same file, on one kind of processor."""
    hourly = recording.hourly()
    scores = signal_scores(hourly)
    signals = [signal for signal, score in scores.items() if score.passes]
    if epochs:
        recipe = replace(recipe, defaults=replace(recipe.defaults, epochs=epochs))
    with _TORCH:
        # Networks this small gain little from threads, whose sums differ from run to run.
        torch.set_num_threads(1)
        data = build_dataset(hourly, signals, recording.config.forecast.horizon_h, seed)
        best = search(recipe, data, trials, seed, recipe.name if progress else None)
        starter = errors_of(predict(load_starter(), data.validation), data.validation)
        loaded = recording.times[~np.isnan(recording.columns[recording.load_signal])]
        card = ModelCard.model_validate(
            {
                "name": recipe.name,
                "signals": signals,
                "trained_on": (utc(loaded[0]), utc(loaded[-1] + recording.config.grid.step_s)),
                "residuals": _residuals(best.fitted),
                "last_year": _last_year(hourly, recording.load_signal),
                "credit": load_model().card.credit if recipe.from_starter else "",
            }
        )
        onnx, _ = checked_onnx(best.fitted.network, card, data.samples)
    shares = (ours / max(theirs, 1e-9) for ours, theirs in zip(best.errors, starter, strict=True))
    hyper = {name: getattr(best.hyper, name) for name in recipe.choices}
    return Trained(onnx, card, scores, hyper, Errors(*shares))


def _last_year(hourly: HourlyHistory, signal: str) -> LastYear:
    hours = hourly.local_hours[: len(hourly.load)]
    kw = np.full(hours[-1] + 1 - hours[0], np.nan)
    kw[hours - hours[0]] = hourly.load
    return LastYear(signal=signal, end_hour=int(hours[-1]) + 1, kw=numbers(kw[-KEPT_H:]))


def _residuals(fitted: Fitted) -> list[list[list[float]]]:
    predicted = torch.cat([forecasts for _, forecasts in fitted.unseen])
    target = torch.cat([examples.target for examples, _ in fitted.unseen])
    used = torch.cat([examples.weight > 0 for examples, _ in fitted.unseen])
    leads_h = torch.arange(HORIZON_H).expand_as(used)
    return starting_residuals(*(part[used].numpy() for part in (predicted, target, leads_h)))
