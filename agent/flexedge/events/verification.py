"""What an event delivered."""

import numpy as np

from flexedge.arrays import known_mean
from flexedge.events.outcome import Outcome
from flexedge.messages.event import Event
from flexedge.timeline.history import History


def verify(event: Event, history: History, rebound_s: int, cooling: bool, share: float) -> Outcome:
    """Measure an event against the mean of the last five like days."""
    signal = history.load_signal() or "total_kw"
    times = history.grid.starts(history.grid.floor(event.start_s), event.end_s + rebound_s)
    like, during = history.like_times(times, 5), times < event.end_s
    usual = known_mean(history.normal_at(signal, like), axis=0)
    change = history.at(signal, times) - usual
    sign = -1 if (event.setpoint_change_c > 0) == cooling else 1
    delivered = sign * float(known_mean(change[during]))
    if np.isnan(delivered):
        return Outcome(event, cooling, None, None, None, None, change)
    baseline = float(known_mean(usual[during]))
    total = float(known_mean(history.normal_at("total_kw", like[:, during])))
    total = baseline if np.isnan(total) else total
    return Outcome(event, cooling, delivered, 0.1 * baseline, share * baseline, total, change)
