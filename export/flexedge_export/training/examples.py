"""Past forecasts to learn from, and which of their hours are held out to validate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from flexedge.arrays import Bools, sliding_mean
from flexedge.errors import InputError
from flexedge.site.baseline.days import HORIZON_H, HourlyHistory
from flexedge.site.baseline.features import Features, build_features
from flexedge_export.networks.inputs import BY_HOUR
from flexedge_export.training.weather import weather_forecasts

FEWEST_DAYS = 14
_MOST_ORIGINS = 3000
_WEEK_H = 7 * 24
#: Hours past the site's own horizon still count a little, so the file serves any horizon.
_FAR_WEIGHT = 0.2
_TARGET_LIMIT = 30.0
_SHARE_WITH_FORECAST = 0.3
_SHARE_WITHOUT_SIGNALS = 0.05
_INPUTS = ("past", "run_ups", *BY_HOUR)
_BY_LEAD = (*BY_HOUR, "target", "weight")


@dataclass(frozen=True)
class Examples:
    """Forecasts along the first axis. A target that is not to be used has a weight of zero."""

    past: Tensor
    future: Tensor
    local_hours: Tensor
    last_year: Tensor
    analogs: Tensor
    run_ups: Tensor
    target: Tensor
    #: The loss weight: the forecast's `scale_kw` over the median one, reduced for far leads.
    weight: Tensor

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, chosen: Tensor | slice) -> "Examples":
        return Examples(*(part[chosen] for part in vars(self).values()))

    def at_leads(self, leads: Tensor) -> "Examples":
        """With these leads of each forecast, given as [forecast, lead]."""
        rows = torch.arange(len(self))[:, None]
        return replace(self, **{name: getattr(self, name)[rows, leads] for name in _BY_LEAD})

    def only(self, hours: Tensor) -> "Examples":
        """With just the targets that `hours` marks, and the forecasts that have any."""
        weight = self.weight * hours
        return replace(self, weight=weight)[weight.sum(1) > 0]


@dataclass(frozen=True)
class Dataset:
    training: Examples
    validation: Examples
    #: The signals that the last channels of `past` carry.
    signals: Sequence[str]
    #: A few inputs as the daemon would give them, to check an export on.
    samples: Sequence[Features]


def build_dataset(
    hourly: HourlyHistory, signals: Sequence[str], horizon_h: int, seed: int
) -> Dataset:
    """Forecasts from random hours. No hour is a target in both training and validation."""
    known = ~np.isnan(hourly.load)
    if known.sum() < FEWEST_DAYS * 24:
        raise InputError(
            f"only {known.sum() / 24:.1f} days of load to learn from, and training needs "
            f"{FEWEST_DAYS}. Give it more; until then the starter model serves."
        )
    rng = np.random.default_rng(seed)
    load = np.append(hourly.load, np.full(HORIZON_H, np.nan))
    has_target = sliding_mean(~np.isnan(load) * 1.0, HORIZON_H)[: len(known)] > 0
    usable = np.flatnonzero(has_target & (np.cumsum(known) > 24))
    drawn = {
        origin: features
        for origin in np.sort(rng.permutation(usable)[:_MOST_ORIGINS]).tolist()
        if (features := _as_a_site_might_see(hourly, origin, signals, rng))
    }
    made = list(drawn.values())
    hours = np.array(list(drawn))[:, None] + np.arange(HORIZON_H)
    scale_kw = np.array([[features.scale_kw] for features in made])
    target = (load[hours] - [features.reference_kw for features in made]) / scale_kw
    by_lead = np.where(np.arange(HORIZON_H) <= horizon_h, 1.0, _FAR_WEIGHT)
    # Weight errors by kW, with a cap so that the weeks after one outlier do not dominate.
    size = np.minimum(scale_kw / np.median(scale_kw), 5.0)
    examples = Examples(
        **{name: torch.from_numpy(np.stack([getattr(f, name) for f in made])) for name in _INPUTS},
        target=torch.from_numpy(np.nan_to_num(target).clip(-_TARGET_LIMIT, _TARGET_LIMIT)).float(),
        weight=torch.from_numpy(~np.isnan(target) * by_lead * size).float(),
    )
    held = torch.from_numpy(_held_out(~np.isnan(load))[hours])
    return Dataset(examples.only(~held), examples.only(held), signals, made[:: len(made) // 12])


def _held_out(known: Bools) -> Bools:
    """The validation mask: every sixth week, to cover all seasons; every sixth day if short."""
    block_h = _WEEK_H if known.sum() >= 18 * _WEEK_H else 24
    blocks_back = np.cumsum(known[::-1])[::-1] // block_h
    return np.asarray(blocks_back % 6 == 2)


def _as_a_site_might_see(
    hourly: HourlyHistory, origin: int, signals: Sequence[str], rng: np.random.Generator
) -> Features | None:
    """Features, at random with a weather forecast or with no sensors, so the model learns both."""
    luck = rng.random()
    if luck < _SHARE_WITHOUT_SIGNALS:
        return build_features(replace(hourly, signals={}), origin, signals)
    forecasts = weather_forecasts(hourly, origin, rng) if luck > 1 - _SHARE_WITH_FORECAST else {}
    return build_features(hourly, origin, signals, forecasts)
