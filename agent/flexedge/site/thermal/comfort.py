"""How far the set point may move."""

import numpy as np

from flexedge.arrays import Floats


def allowed_offset_c(
    change_c: float, setpoint_c: Floats, comfort_c: tuple[float, float] | None
) -> Floats:
    """As much of a change as the comfort band leaves room for; never one in the other direction."""
    low_c, high_c = comfort_c or (-np.inf, np.inf)
    return np.asarray(
        np.clip(change_c, np.minimum(low_c - setpoint_c, 0), np.maximum(high_c - setpoint_c, 0))
    )
