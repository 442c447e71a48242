"""One site's battery."""

import numpy as np

from flexedge.arrays import Floats
from flexedge.capacity.thermal import Thermal
from flexedge.config import SiteConfig
from flexedge.events.outcome import Outcome
from flexedge.messages.envelope import Envelope
from flexedge.situation import Situation
from flexedge.state import State
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History


class Battery:
    def __init__(self, config: SiteConfig) -> None:
        self._config = config

    def learn(self, history: History, now: int, thermal: Thermal) -> None:
        """Called once a day, and on the first start."""

    def learn_event(self, history: History, outcome: Outcome, thermal: Thermal) -> None:
        """Called once for each event, when its rebound is over."""

    def readiness(self, situation: Situation) -> tuple[Floats, Floats]:
        """For each start, how much of the usual shed and absorb is there: 1 at the usual state."""
        full = np.ones(len(situation.forecast.times))
        return full, full

    def predict(self, situation: Situation) -> Envelope:
        """The state of Scharnhorst et al., eq. 28."""
        indoor_c = situation.history.latest("indoor_temp_c", situation.now, HOUR_S)
        if indoor_c is None:
            return Envelope(**situation.head(), state=None)
        thermal = situation.thermal
        low_c, high_c = self._config.site.comfort_c or (19.0, 28.0)
        warmth = float(np.clip((indoor_c - low_c) / (high_c - low_c), 0, 1))
        stored = 1 - warmth if thermal.cooling else warmth
        loss_kw = float(situation.forecast.median[0]) * thermal.hvac_share
        coast = stored / max(loss_kw, 1e-6)
        charge = (1 - stored) / max(thermal.max_kw - loss_kw, 1e-6)
        return Envelope(**situation.head(), state=round(coast / (coast + charge), 3))

    def state(self) -> State:
        return {"version": 1}

    def restore(self, state: State) -> None:
        pass
