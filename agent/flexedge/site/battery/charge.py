"""The state of charge (Scharnhorst et al., eq. 28), and the comfort band it is measured in."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats

# With the HVAC off, eq. 28 is 1 at any temperature, and at full power it is 0. Keeping the duty
# this far from both ends leaves 0 and 1 to mean what they should: a comfort limit is reached.
_LEAST_DUTY = 0.05


@dataclass(frozen=True)
class Band:
    """The comfort band as a store. Heating charges it upward, and cooling downward."""

    low_c: float
    high_c: float
    cooling: bool

    @property
    def width_c(self) -> float:
        return self.high_c - self.low_c

    def stored_c(self, indoor_c: Floats) -> Floats:
        """Degrees from the limit that a shed runs into; negative beyond it, as in a setback."""
        return self.high_c - indoor_c if self.cooling else indoor_c - self.low_c


def charging_sign(cooling: bool) -> int:
    """Which way more HVAC power moves the indoor temperature."""
    return -1 if cooling else 1


def state_of_charge(band: Band, indoor_c: Floats, holding_kw: Floats, max_kw: float) -> Floats:
    """The time it can coast, over that plus the time it can run at full power."""
    stored = np.clip(band.stored_c(indoor_c) / band.width_c, 0, 1)
    duty = np.clip(holding_kw / max(max_kw, 1e-9), _LEAST_DUTY, 1 - _LEAST_DUTY)
    coasting, charging = stored / duty, (1 - stored) / (1 - duty)
    return np.asarray(coasting / (coasting + charging))
