"""Array types, and the few reductions that treat NaN as "not known" without a warning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """The quotient, unknown wherever the denominator is not positive."""
    below = np.asarray(denominator, dtype=float)
    return np.asarray(numerator / np.where(below > 0, below, np.nan))


def known_mean(values: Floats, axis: int | None = None) -> Floats:
    """The mean of the known values, unknown where there are none."""
    unknown = np.isnan(values)
    if values.size and not unknown.any():  # The usual case, at half the cost.
        count = values.size if axis is None else values.shape[axis]
        return np.asarray(np.add.reduce(values, axis, float) / count)
    return ratio(np.where(unknown, 0.0, values).sum(axis), (~unknown).sum(axis))


def filled(values: ArrayLike, fallback: ArrayLike = 0.0) -> Floats:
    """`values`, with `fallback` wherever they are unknown."""
    return np.where(np.isnan(values), fallback, values)


def sliding_mean(values: Floats, width: int) -> Floats:
    """Means along the first axis over each run of `width`; unknown if any part of it is."""
    if width > len(values):
        return values[:0]
    count = len(values) - width + 1
    return np.asarray(sum(values[shift : shift + count] for shift in range(width)) / width)


def known_median(values: Floats) -> Floats:
    """Along the first axis, the known value in the middle; of two, the lower."""
    middle = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0])


def runs_of(mask: Bools) -> tuple[Ints, Ints]:
    """The first index of each run of true values, and the index after its last."""
    padded = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]
