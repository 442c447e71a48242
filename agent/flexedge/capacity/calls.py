"""A call on the building, and the conditions that its response depends on."""

from dataclasses import dataclass

from flexedge.arrays import Bools, Floats


@dataclass(frozen=True)
class Call:
    sheds: bool
    step_c: float
    duration_s: int


@dataclass(frozen=True)
class Conditions:
    """One row for each start, averaged over the event that would follow."""

    #: Draws of the baseline, as [starts, draws].
    load_kw: Floats
    median_kw: Floats
    drive_c: Floats
    #: The local hour at the event's middle.
    hour: Floats
    working: Bools
    #: Whether the building is still recovering from another event.
    recovering: Bools
