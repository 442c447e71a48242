"""The distribution of a sum, from its parts' quantiles and how their errors move together.

If part i has the spread σᵢ, and rᵢ is its σ-weighted mean correlation with all the others, the
sum has the variance Σσᵢ² + Σrᵢσᵢ(Σσ − σᵢ). That holds for any correlation matrix, and needs one
number for each part instead of one for each pair.
"""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, filled, ratio
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, QUANTILES, interval, spread

#: The columns of the 90 % interval, which sets a part's spread.
LOW, HIGH = 1, len(QUANTILES) - 2

#: How many members' series are stacked at once: enough for numpy, and small enough for the cache.
CHUNK = 64


def terms(tables: Floats, correlation: Floats | float, bias: float = 0.0) -> Floats:
    """What each part adds to a sum: its quantiles, then σ, σ², rσ, rσ², its shift, and 1.

    All of it is zero where the part is unknown. Add these up, and hand them to `Pool`.
    """
    known = ~np.isnan(tables[..., MEDIAN])
    tables = tables if known.all() else filled(tables)
    sigma = spread(tables)
    shared = correlation * sigma
    extra = np.stack([sigma, sigma**2, shared, shared * sigma, bias * sigma, known], axis=-1)
    return np.concatenate([tables, extra], axis=-1)


def add_series(total: Floats, more: Floats) -> Floats:
    """The sum of two series of terms that begin together and may differ in length."""
    longer, shorter = (total, more) if len(total) >= len(more) else (more, total)
    longer = longer.copy()
    longer[: len(shorter)] += shorter
    return longer


NO_TERMS: Floats = np.zeros((0, len(QUANTILES) + 6))


@dataclass(frozen=True)
class Pool:
    """Summed `terms`, with any leading axes."""

    sums: Floats

    @property
    def stacked(self) -> Floats:
        """The parts' quantiles added up: the sum's, if their errors were perfectly correlated."""
        return self.sums[..., : len(QUANTILES)]

    @property
    def summed_sigma(self) -> Floats:
        return self.sums[..., -6]

    @property
    def concentration(self) -> Floats:
        """1 for a single part, and 1/n for n parts of one size."""
        return filled(ratio(self.sums[..., -5], self.summed_sigma**2), 1.0)

    @property
    def narrowing(self) -> Floats:
        """The sum's spread over its parts' summed spreads. It never assumes that errors cancel."""
        total, squares, shared, shared_squares = np.moveaxis(self.sums[..., -6:-2], -1, 0)
        own = np.maximum(squares, shared_squares)
        variance = own + np.maximum(shared * total - shared_squares, 0)
        return np.sqrt(filled(ratio(variance, total**2), 1.0))

    def firm_kw(self, level: float) -> Floats:
        """The sum's lower bound at a confidence level; zero where no part is known."""
        return np.nan_to_num(interval(self.quantiles(), level)[0])

    def quantiles(self) -> Floats:
        """The sum's QUANTILES; unknown where no part is known.

        The more the parts' errors average out, the nearer the sum is to a normal distribution
        about the sum of their means.
        """
        narrowing = self.narrowing[..., None]
        kept = np.minimum(narrowing, 1)
        median = self.stacked[..., MEDIAN, None]
        half = (self.stacked - self.stacked[..., ::-1]) / 2
        lean = self.stacked - median - half
        normal = NORMAL_SCORES * self.summed_sigma[..., None]
        mean_shift = lean[..., HIGH, None] / NORMAL_SCORES[HIGH] ** 2
        table = median + narrowing * (kept * half + (1 - kept) * normal)
        table += kept**2 * lean + (1 - kept**2) * mean_shift + self.sums[..., -2, None]
        return np.where(self.sums[..., -1:] > 0.5, np.sort(table, axis=-1), np.nan)
