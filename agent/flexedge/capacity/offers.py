"""The offers: each direction, set-point step and duration, for each start."""

import numpy as np

from flexedge.arrays import filled, sliding_mean
from flexedge.capacity.thermal import steady_share
from flexedge.messages.capacity import Capacity, Direction, Offer
from flexedge.messages.common import bounds_by_level, numbers
from flexedge.quantiles import MEDIAN, NORMAL_SCORES
from flexedge.situation import Situation

_DIRECTIONS: tuple[Direction, ...] = ("shed", "absorb")


def make_capacity(situation: Situation) -> Capacity:
    settings, thermal, outlook = situation.config.offer, situation.thermal, situation.outlook
    hvac = np.maximum(situation.forecast.quantiles, 0) * thermal.hvac_share
    offers = []
    for direction in _DIRECTIONS:
        for step_c in settings.step_c:
            share = steady_share(
                outlook.outdoor_temp_c, outlook.setpoint_c, step_c, thermal.cooling, 8.0
            )
            moved = hvac * np.minimum(filled(share, 0.1)[:, None] * np.exp(0.6 * NORMAL_SCORES), 1)
            for minutes in settings.duration_min:
                table = sliding_mean(moved, -(-60 * minutes // situation.forecast.step_s))
                least, most = bounds_by_level(table, settings.confidence)
                offers.append(
                    Offer(
                        direction=direction,
                        step_c=step_c,
                        duration_s=60 * minutes,
                        basis="physics",
                        median_kw=numbers(table[:, MEDIAN]),
                        min_kw=least,
                        max_kw=most,
                    )
                )
    mode = "cooling" if thermal.cooling else "heating"
    return Capacity(**situation.head(), mode=mode, offers=offers)
