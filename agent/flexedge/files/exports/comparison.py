"""How series of one file bear on each other: the same energy, a net of it, or its sum."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from flexedge.arrays import Floats
from flexedge.files.exports.spans import Means, all_starts

_AGREEMENT = 0.02
_MOST_TERMS = 16
_SAMPLE_STEPS = 2000


def _shared(first: Means, second: Means) -> tuple[Floats, Floats]:
    starts = all_starts([first, second])
    (a, share_a), (b, share_b) = first.at(starts), second.at(starts)
    both = (share_a > 0.99) & (share_b > 0.99)
    return a[both], b[both]


def agree(first: Means, second: Means) -> bool:
    a, b = _shared(first, second)
    # Compare cumulative sums, to tolerate a register that is read slightly late.
    return len(a) > 0 and bool(np.abs(np.cumsum(a - b)).max() <= _AGREEMENT * np.abs(a).sum())


def is_net_of(net: Means, gross: Means) -> bool:
    """Net load equals the import whenever nothing is exported, and is less at other times."""
    a, b = _shared(net, gross)
    slack = _AGREEMENT * np.abs(b).mean() if len(b) else 0
    return len(a) > 0 and bool(
        (a <= b + slack).all() and ((a >= b - slack) & (b > 0)).sum() > 0.3 * (b > 0).sum()
    )


def terms_of(whole: Means, others: Sequence[Means]) -> list[int]:
    """The indices of two, three or all of `others` that add up to `whole` step by step, or []."""
    starts = whole.starts[:: len(whole.starts) // _SAMPLE_STEPS + 1]
    total, values = whole.at(starts)[0], [means.at(starts)[0] for means in others]
    drawn = [
        n for n, kw in enumerate(values) if kw.any() and kw.min() >= 0 and kw.sum() < total.sum()
    ]
    few = (terms for size in (3, 2) for terms in combinations(drawn[:_MOST_TERMS], size))
    for terms in (drawn, *few):
        miss = np.abs(total - sum(values[n] for n in terms)).sum()
        if len(terms) > 1 and miss <= _AGREEMENT / 2 * total.sum():
            return list(terms)
    return []
