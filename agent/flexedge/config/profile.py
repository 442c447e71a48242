"""[profile] and [building]: the scores, and what kind of building earns them."""

from pydantic import Field

from flexedge.config.table import Table


class ProfileSettings(Table):
    decay_per_week: float = Field(0.3, ge=0, description="How fast an event fades from HPLRB.")
    full_duration_min: float = Field(15, gt=0, description="An event this long counts in full.")
    notice_weights: tuple[float, float, float] = Field(
        (1.0, 1.5, 2.0), description="Weights of day-ahead, short-notice and real-time events."
    )
    hplrb_cuts: tuple[float, float] = Field(
        (2.0, 4.0), description="Where HPLRB's tag turns middle, and high."
    )


class BuildingSettings(Table):
    floor_area_m2: float | None = Field(None, gt=0, description="Conditioned floor area.")
