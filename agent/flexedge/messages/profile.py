"""`profile`: the site's record and potential, as scores and tags."""

from typing import Literal

from pydantic import Field

from flexedge.messages.common import Numbers, Part, Series
from flexedge.messages.guidance import MOST_RESPONSES, Effect, Response

Tag = Literal["low", "middle", "high"]
#: The five CLCRP tags, worst first.
Potential = Literal["lowest", "low", "middle", "high", "highest"]


class Scored(Part):
    score: float | None = Field(default=None, description="Null where it cannot be known.")
    tag: Tag | None = Field(default=None, description="Null with the score.")


class BasicTags(Part):
    use: str | None = Field(default=None, description="What the building is for.")
    size: Literal["small", "medium", "large"] | None = Field(
        default=None, description="By floor area: medium is from 2,500 up to 10,000 m²."
    )
    location: str | None = Field(default=None, description="Its region, feeder or climate zone.")
    mode: Literal["cooling", "heating"] | None = Field(
        default=None, description="What the HVAC does now."
    )
    equipment: list[str] = Field(
        default=[], description="Which of `hvac`, `ev`, `pv` and `storage` it has."
    )


class Profile(Series):
    """Its steps are hours, whatever the site's own are."""

    hplrb: Scored = Field(description="The record in past events, which fades by the week.")
    cplrp: Scored = Field(
        default=Scored(), description="The weighted share of HVAC and EV load in the coming day."
    )
    cplrp_by_hour: Numbers = Field(default=[], description="That share in each hour.")
    load_score: Numbers = Field(
        default=[], description="Each hour's load, from 0 at the coming day's least to 1 at most."
    )
    load_level: list[Tag | None] = Field(default=[], description="The tag of each `load_score`.")
    clcrp: list[Potential | None] = Field(
        default=[], description="Each hour's potential, from its load level and CPLRP, and HPLRB."
    )
    basic: BasicTags = Field(default=BasicTags(), description="What kind of building it is.")
    temperature_sensitivity: Scored = Field(
        default=Scored(), description="Per cent more load for each °C more outdoors."
    )
    price_sensitivity: Scored = Field(
        default=Scored(), description="Per cent less load for each per cent more in price."
    )
    features: dict[str, float] = Field(
        default={}, max_length=64, description="The [building] features that the site gives."
    )
    effect: Effect | None = Field(
        default=None, description="The set-point effect that its own events have measured."
    )
    responses: list[Response] = Field(
        default=[], max_length=MOST_RESPONSES, description="What its own events have shown."
    )
