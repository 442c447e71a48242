"""How far a constant request has moved the indoor temperature after some time."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats


def rise(hours: Floats, leak_per_h: float) -> Floats:
    """The move after `hours`, over the move after one. With no leak it is eq. 5's straight line."""
    if leak_per_h == 0:
        return hours
    return np.asarray(np.expm1(-leak_per_h * hours) / np.expm1(-leak_per_h))


@dataclass(frozen=True)
class Response:
    #: Samples of a⁻ and a⁺: the degrees that each kW moves the building in the first hour.
    shed_c_per_kw: Floats
    absorb_c_per_kw: Floats
    #: How fast a displacement drains into the structure and outdoors while a request lasts.
    leak_per_h: float
    #: How long the events were that showed this leak. Past that, it is not relied on.
    tested_h: float
    #: b_f as a rate: each hour after a request leaves exp(-rate) of the displacement.
    recovery_per_h: float
