"""How good forecasts and their intervals were."""

import math
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, known_mean, ratio
from flexedge.site.profile.tags import load_levels
from flexedge.stats.quantiles import MEDIAN, QUANTILES, interval

_CWC_PENALTY = 5.0
# Loads are held in single precision, and one that lies on a bound is inside it.
_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class PointScores:
    rmse_kw: float
    mae_kw: float
    r2: float
    #: The mean over all eleven quantiles.
    pinball_kw: float


@dataclass(frozen=True)
class IntervalScores:
    #: The share of loads inside the interval.
    picp: float
    #: PICP minus the confidence level: negative where the interval was too narrow.
    ace: float
    #: The mean width, as a share of the load's range.
    pinaw: float
    cwc: float
    winkler_kw: float


def point_scores(quantiles: Floats, load: Floats) -> PointScores:
    """For [steps, QUANTILES] and [steps]. R² is unknown where the load never changes."""
    error = load[:, None] - quantiles
    square = float(np.mean(error[:, MEDIAN] ** 2))
    return PointScores(
        rmse_kw=math.sqrt(square),
        mae_kw=float(np.abs(error[:, MEDIAN]).mean()),
        r2=1 - square / float(load.var()) if np.ptp(load) else math.nan,
        pinball_kw=float(np.maximum(QUANTILES * error, (QUANTILES - 1) * error).mean()),
    )


def interval_scores(quantiles: Floats, load: Floats, level: float) -> IntervalScores:
    low, high = interval(quantiles, level)
    outside = np.maximum(0, np.maximum(low - load, load - high))
    picp = float(np.mean(outside <= _ROUNDING_KW))
    pinaw = float(ratio(np.mean(high - low), np.ptp(load)))
    winkler = float(np.mean(high - low + 2 / (1 - level) * outside))
    return IntervalScores(picp, picp - level, pinaw, cwc(picp, pinaw, level), winkler)


def cwc(picp: float, pinaw: float, level: float) -> float:
    """The coverage width-based criterion: at best 1, for zero width and nominal coverage."""
    return (1 - pinaw) * math.exp(-_CWC_PENALTY * (picp - level) ** 2)


def tag_agreement(forecast_kw: Floats, load_kw: Floats) -> float:
    """The share of hours with a correctly forecast load level, over complete days of [days, 24]."""
    whole = ~np.isnan(forecast_kw + load_kw).any(axis=1)
    return float(known_mean(1.0 * (load_levels(forecast_kw) == load_levels(load_kw))[whole]))
