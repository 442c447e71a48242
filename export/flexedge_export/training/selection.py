"""Which signals a model reads, by two tests of their dependence with the load."""

from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.site.baseline.days import HourlyHistory

THRESHOLD = 0.1
_FEWEST_PAIRS = 160
#: The search cuts an axis only at the edges of this many equally filled bins.
_BINS = 64
#: With fewer pairs to a cell, unrelated series score above the threshold.
_PAIRS_PER_CELL = 40
_PAIRS_PER_INFORMATION_CELL = 15


class Dependence(NamedTuple):
    mic: float
    #: Mutual information, in nats.
    information: float

    @property
    def passes(self) -> bool:
        return max(self) > THRESHOLD


def signal_scores(hourly: HourlyHistory) -> dict[str, Dependence]:
    """Each signal's with the load; one that is mostly unknown is left out."""
    loaded = ~np.isnan(hourly.load)
    return {
        signal: Dependence(mic(values, hourly.load), mutual_information(values, hourly.load))
        for signal, values in hourly.signals.items()
        if np.isnan(values[loaded]).mean() < 0.5
    }


def mutual_information(x: Floats, y: Floats) -> float:
    """In nats, on a grid of equally filled bins, less what chance gives (Miller and Madow)."""
    known = ~np.isnan(x + y)
    if (pairs := int(known.sum())) < _FEWEST_PAIRS:
        return 0.0
    side = min(int((pairs / _PAIRS_PER_INFORMATION_CELL) ** 0.5), _BINS)
    joint = np.zeros((side, side))
    np.add.at(joint, (_bins(x[known], side), _bins(y[known], side)), 1 / pairs)

    def entropy(shares: Floats) -> float:
        shares = shares[shares > 0]
        return float(-shares @ np.log(shares) + (len(shares) - 1) / (2 * pairs))

    return max(entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1)) - entropy(joint), 0.0)


def mic(x: Floats, y: Floats) -> float:
    """From 0 for unrelated series to 1 where one is a function of the other.

    It is the highest normalised mutual information over all grids of limited size. One axis is
    cut into equally filled bins and the other optimally, and then the axes are swapped.
    """
    known = ~np.isnan(x + y)
    x, y = x[known], y[known]
    if len(x) < _FEWEST_PAIRS:
        return 0.0
    cells = int(min(len(x) ** 0.6, len(x) / _PAIRS_PER_CELL, _BINS))
    best = 0.0
    for even, free in ((x, _bins(y, _BINS)), (y, _bins(x, _BINS))):
        for rows in range(2, cells // 2 + 1):
            information = _most_information(_bins(even, rows), free, cells // rows)
            capacity = np.log(np.minimum(rows, np.arange(2, cells // rows + 1)))
            best = max(best, float((information / capacity).max()))
    return min(best, 1.0)


def _bins(values: Floats, count: int) -> Ints:
    """Bins as equally filled as ties allow."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    middles = np.cumsum(ties) - ties / 2
    return np.asarray((middles * count / len(values)).astype(int)[places])


def _most_information(rows: Ints, bins: Ints, columns: int) -> Floats:
    """The mutual information when `bins` are best merged into 2, 3, … `columns` runs."""
    counts = np.zeros((_BINS + 1, rows.max() + 1))
    np.add.at(counts, (bins + 1, rows), 1)
    before = counts.cumsum(axis=0)
    runs = np.maximum(before - before[:, None], 0)
    shares = runs / np.maximum(runs.sum(axis=2, keepdims=True), 1)
    # [from, to]: the entropy of the rows within that run, times its share of all pairs.
    entropy = -(runs * np.log(shares + 1e-300)).sum(axis=2) / len(rows)
    entropy[np.tri(_BINS + 1, k=-1, dtype=bool)] = np.inf
    least, information = entropy[0], []
    for _ in range(columns - 1):
        least = (least[:, None] + entropy).min(axis=0)
        information.append(entropy[0, -1] - least[-1])
    return np.array(information)
