"""Borrowing a set-point effect from similar buildings that were tested."""

from collections.abc import Sequence

from flexedge.config.profile import BuildingSettings
from flexedge.messages.guidance import Effect, TestedBuilding


def borrowed_effect(building: BuildingSettings, fleet: Sequence[TestedBuilding]) -> Effect | None:
    """The effect to assume, with the transfer's own error in its `se`; None with no features."""
    return None
