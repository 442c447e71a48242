"""What is known of an event once it and its rebound are over."""

from dataclasses import dataclass

from flexedge.arrays import Floats
from flexedge.messages.event import Event


@dataclass(frozen=True)
class Outcome:
    event: Event
    cooling: bool
    #: Mean power in the event's direction, and its standard error; None if the meter missed it.
    delivered_kw: float | None
    error_kw: float | None
    #: The counterfactual's mean over the event: of the HVAC, and of the whole building.
    hvac_baseline_kw: float | None
    total_baseline_kw: float | None
    #: Load minus counterfactual, for each step from the event's first to its rebound's last.
    change_kw: Floats
    #: The length of those steps, which a change of settings can outdate; 0 if not known.
    step_s: int = 0

    @property
    def sheds(self) -> bool:
        return self.event.sheds(self.cooling)
