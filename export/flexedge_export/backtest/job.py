"""Backtesting one site: which models, from when, and the run itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.files.model import STARTER, load_model, model_from_bytes
from flexedge.site.agent import Agent
from flexedge.site.baseline.model import Model
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import iso
from flexedge_export import TRAINABLE
from flexedge_export.backtest.baselines import RULES
from flexedge_export.backtest.offers import OfferLog, Truth
from flexedge_export.backtest.replays import Forecasts, Schedule, replay_agent, replay_baselines
from flexedge_export.backtest.scoring import Backtest, score
from flexedge_export.dataset import Recording
from flexedge_export.sites import SiteFiles

#: A model file's content, or None for a model to train on what precedes the test.
Contenders = Mapping[str, bytes | None]
_SETTLING_S = 28 * DAY_S
_TRAINING_SHARE = 0.8


def contenders(choices: Sequence[str], site: SiteFiles, config: SiteConfig) -> Contenders:
    """The models by display name. Default: the model in the settings, if any, and the starter."""
    chosen: dict[str, bytes | None] = {}
    if not choices and config.forecast.model:
        chosen["configured"] = _checked(config.forecast.model)
    for choice in choices or ["starter"]:
        if choice == "starter":
            chosen[choice] = STARTER.read_bytes()
        elif choice in TRAINABLE:
            chosen[choice] = None
        elif site.own(Path(choice)).is_file() and choice not in RULES:
            chosen[choice] = _checked(site.own(Path(choice)))
        else:
            raise InputError(
                f"--model: there is no file {site.own(Path(choice))}. "
                f"Name a file from `flexedge train`, or one of starter, {', '.join(TRAINABLE)}."
            )
    return chosen


def _checked(path: Path) -> bytes:
    load_model(path)
    return path.read_bytes()


def backtest(
    recording: Recording,
    chosen: Contenders,
    start: float | None,
    perfect_weather: bool,
    progress: bool = False,
    truth: Truth | None = None,
) -> Backtest:
    """Score the forecasts that are issued from `start` on."""
    models = {name: model_from_bytes(content) for name, content in chosen.items() if content}
    # Baselines need some weeks to settle, but a site offers from its first day.
    is_unseen = start is None and len(models) == len(chosen) and not _trained_spans(models)
    if start is None:
        start = _default_start(recording, _trained_spans(models), len(models) < len(chosen))
    schedule = Schedule.of(recording, start)
    if not len(schedule.daily):
        raise InputError(
            f"the test would start at {iso(start)}, and the data ends at {iso(recording.end)} "
            "with no midnight between. Give it later data that no model was trained on, "
            "or set --from earlier."
        )
    forecasts: dict[str, Forecasts] = {}
    events = []
    for name in chosen:
        if name not in models:
            models[name] = _trained(name, recording, start, progress)
        agent = Agent(recording.config, models[name])
        label = f"replaying {name}" if progress else None
        offers = None if forecasts else OfferLog(recording)
        forecasts[name] = replay_agent(agent, recording, schedule, perfect_weather, label, offers)
        if offers:
            events = offers.judged(agent.site, truth, 0 if is_unseen else start)
    forecasts |= replay_baselines(recording, schedule)
    result = score(recording, schedule, forecasts, _trained_spans(models))
    return replace(result, events=events, has_truth=truth is not None)


def _trained_spans(models: Mapping[str, Model]) -> list[tuple[float, float]]:
    spans = (model.card.trained_on for model in models.values())
    return [(span[0].timestamp(), span[1].timestamp()) for span in spans if span]


def _default_start(recording: Recording, spans: list[tuple[float, float]], trains: bool) -> float:
    first = int(recording.times[0])
    length_s = recording.end - first
    lead_in_s = _TRAINING_SHARE * length_s if trains else min(_SETTLING_S, length_s / 2)
    return max([first + lead_in_s // 1, *(end for start, end in spans if start < recording.end)])


def _trained(name: str, recording: Recording, until: float, progress: bool) -> Model:
    # Scoring files needs no torch, which is slow to load.
    from flexedge_export.training.job import train
    from flexedge_export.training.recipes import RECIPES

    try:
        return model_from_bytes(train(recording.until(until), RECIPES[name], progress).onnx)
    except InputError as error:
        raise InputError(f"to train {name} before {iso(until)}: {error}") from None
