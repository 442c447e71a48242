"""What the members' events have shown, pooled into priors for a site that has had few."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.messages.guidance import MOST_RESPONSES, Response

#: Medians of this many cannot be moved far by one member.
_FEWEST_MEMBERS = 3
#: A normal distribution's standard deviation over its median absolute deviation.
_PER_DEVIATION = 1.4826

#: A response's key, and the names of its parameters, which a later release may change.
Kind = tuple[str, tuple[str, ...]]


class Shown(NamedTuple):
    """One member's `Response`, in a tenth of the memory."""

    kind: Kind
    #: [names, 2]: means and standard deviations.
    table: Floats


def shown_by(responses: Sequence[Response]) -> tuple[Shown, ...]:
    """A member has one vote on each key."""
    tables = {one.key: dict(sorted(one.parameters.items())) for one in responses if one.parameters}
    return tuple(
        Shown(_shared((key, tuple(table))), np.array(list(table.values()), np.float32))
        for key, table in tables.items()
    )


@lru_cache(maxsize=64)
def _shared(kind: Kind) -> Kind:
    return kind


def pooled_responses(every: Iterable[Shown]) -> list[Response]:
    """For each key, from the largest group of members that name the same parameters."""
    tables: dict[Kind, list[Floats]] = {}
    for kind, table in every:
        tables.setdefault(kind, []).append(table)
    pooled: dict[str, Response] = {}
    for kind in sorted(tables, key=lambda kind: (-len(tables[kind]), kind)):
        is_new = kind[0] not in pooled and len(pooled) < MOST_RESPONSES
        if is_new and len(tables[kind]) >= _FEWEST_MEMBERS:
            pooled[kind[0]] = _pooled(kind, tables[kind])
    return list(pooled.values())


def _pooled(kind: Kind, tables: Sequence[Floats]) -> Response:
    means, doubts = np.array(tables, float).transpose(2, 0, 1)
    middle = np.median(means, axis=0)
    # A new site differs as the members do, which includes what each still doubts of itself.
    between = _PER_DEVIATION * np.median(np.abs(means - middle), axis=0)
    spread = np.minimum(np.hypot(between, np.median(doubts, axis=0)), 100)
    pairs = zip(middle.round(2).tolist(), spread.round(2).tolist(), strict=True)
    parameters = dict(zip(kind[1], pairs, strict=True))
    return Response(key=kind[0], count=len(tables), parameters=parameters)
