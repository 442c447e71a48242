"""Draws from a posterior with a standard normal prior, by tempered sequential Monte Carlo."""

from collections.abc import Callable

import numpy as np

from flexedge.arrays import Floats

_MOVES = 5
_FINAL_MOVES = 12
_MOST_STAGES = 30


def sample(
    log_likelihood: Callable[[Floats], Floats], count: int, dimensions: int, seed: int = 0
) -> Floats:
    """[count, dimensions] draws. Unlike a point estimate, they cover all that fits the data."""
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((count, dimensions))
    fits, heat, reach = log_likelihood(points), 0.0, 0.6
    for stage in range(1, _MOST_STAGES + 1):
        rise = 1 - heat
        while stage < _MOST_STAGES and _effective_share(rise * fits) < 0.5:
            rise *= 0.7
        heat = 1.0 if rise == 1 - heat else heat + rise
        weights = np.cumsum(np.exp(rise * (fits - fits.max())))
        kept = np.searchsorted(weights, (np.arange(count) + rng.random()) / count * weights[-1])
        points, fits = points[kept], fits[kept]
        centre = points.mean(axis=0)
        shape = np.linalg.cholesky(np.cov(points.T) + 1e-6 * np.eye(dimensions))
        white = np.linalg.solve(shape, (points - centre).T).T
        for _ in range(_FINAL_MOVES if heat == 1 else _MOVES):
            # A Crank-Nicolson proposal preserves the particles' normal fit, so steps can be long.
            stepped = np.sqrt(1 - reach**2) * white + reach * rng.standard_normal(white.shape)
            tried = centre + stepped @ shape.T
            tried_fits = log_likelihood(tried)
            odds = heat * (tried_fits - fits)
            odds += (points**2 - tried**2 + stepped**2 - white**2).sum(axis=1) / 2
            moved = np.log(rng.random(count)) < odds
            points[moved], white[moved], fits[moved] = (
                tried[moved],
                stepped[moved],
                tried_fits[moved],
            )
            reach = float(np.clip(reach * np.exp(moved.mean() - 0.3), 0.05, 0.95))
        if heat == 1:
            break
    return points[rng.permutation(count)]


def _effective_share(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
