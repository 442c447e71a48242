"""How much a building moves in an event, given the parameters that describe it.

    delivered = min(pull, what is there to shed) × what its delay and the weather leave

The pull is the uncapped response: a product of powers of the load, the step and the duration.
"""

from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.messages.capacity import Product
from flexedge.timeline.grid import HOUR_S

REFERENCE = Product("shed", step_c=2.0, duration_s=2 * HOUR_S)
#: Over so many degrees of outdoor temperature, a plant goes from one mode to the other.
_CHANGEOVER_C = 2.5


class Parameters(NamedTuple):
    """Each holds its draws."""

    #: Of the pull in the usual conditions, over the prior's.
    log_share: Floats
    load_power: Floats
    step_power: Floats
    saturation: Floats
    fading: Floats
    log_delay_h: Floats
    daily_trend: Floats
    #: What pre-cooling or pre-heating adds.
    lead_in_gain: Floats
    #: With a smaller gap between outdoors and the set point, the plant is not in this mode.
    balance_c: Floats
    #: The part of the usual load, such as fans, that never sheds.
    logit_floor: Floats
    #: Of the most that any step sheds, as at the least airflow, over the reference product's pull.
    log_ceiling: Floats
    #: The scatter between events: as a factor, and as a share of the reference product's pull.
    log_scatter: Floats
    log_stray: Floats
    #: The chance that an event is ignored, or carried out only in part.
    logit_failing: Floats
    #: How far the log of the pull wanders in a hundred days.
    log_drift: Floats


class Situation(NamedTuple):
    """Each broadcasts against the draws."""

    step_c: Floats
    duration_s: Floats
    #: In quarters of a working day from the usual hour of events.
    later: Floats
    #: How far outdoors lies beyond the set point, on the side that the plant works against.
    gap_c: Floats
    #: The step of the pre-cooling or pre-heating before it.
    lead_in_c: Floats


def logistic(values: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-values.clip(-30, 30))))


class Curve:
    """The response as a function of the load. Both are shares of the usual load in events."""

    def __init__(self, sheds: bool, p: Parameters, at: Situation, log_level: Floats) -> None:
        level = log_level + p.log_share
        step = np.log(at.step_c / np.float32(REFERENCE.step_c))
        self._log_pull = (
            level
            + (p.step_power - p.saturation * np.tanh(step)) * step
            - p.fading * np.log(at.duration_s / np.float32(REFERENCE.duration_s))
            + p.daily_trend * at.later
            + p.lead_in_gain * np.log1p(at.lead_in_c / at.step_c)
        )
        delays = at.duration_s / np.float32(HOUR_S) / np.exp(p.log_delay_h)
        in_mode = logistic((at.gap_c - p.balance_c) / np.float32(_CHANGEOVER_C))
        self._left = (1 + np.expm1(-delays) / delays) * in_mode
        self._sheds, self._power = sheds, np.maximum(p.load_power, 0)
        self._floor = logistic(p.logit_floor)
        self._reach = np.exp((level + p.log_ceiling - np.log(1.001 - self._floor)).clip(-20, 0))

    def at(self, load: Floats) -> Floats:
        pull = np.exp((self._log_pull + self._power * np.log(np.maximum(load, 1e-4))).clip(-20, 5))
        if self._sheds:
            pull = np.minimum(pull, np.maximum(load - self._floor, 0) * self._reach)
        return np.asarray(pull * self._left)
