"""What an aggregator adds to the sites' `capacity`, `baseline` and `status`."""

from typing import Literal

from pydantic import Field

from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Capacity, Direction, Offer
from flexedge.messages.common import Numbers, Part
from flexedge.messages.status import Status

#: Why a member that the aggregator has heard from is not in its total.
Absence = Literal["offline", "expired", "no_offer", "counted_elsewhere", "loop"]


class Membership(Part):
    """Who is in a total. Both are empty in a building's own message."""

    members: list[str] = Field(default=[], description="The sites and aggregators added up here.")
    nested: dict[str, list[str]] = Field(
        default={}, description="For each member that is an aggregator, the buildings below it."
    )
    via: list[str] = Field(default=[], description="Every aggregator below this one.")


class FleetOffer(Offer):
    bid_kw: Numbers = Field(
        default=[], description="The bid with the highest expected pay under the market's rule."
    )
    sites: int = Field(default=1, ge=0, description="How many buildings make this offer.")


class Record(Part):
    """How one kind of offer has turned out across the fleet, and so how such offers are added."""

    direction: Direction
    tested: bool = Field(description="Whether it is about offers whose `basis` is `events`.")
    events: int = Field(ge=0, description="How many events it has learned from.")
    correlation: float = Field(
        ge=0,
        le=100,
        description="Of the members' errors; 1 adds their bounds, and more widens that sum.",
    )
    bias: float = Field(
        ge=-10, le=10, description="Delivered less promised, in the members' standard deviations."
    )


class FleetCapacity(Membership, Capacity):
    offers: list[FleetOffer]  # type: ignore[assignment]
    records: list[Record] = Field(default=[], description="What the fleet's events have shown.")


class FleetBaseline(Membership, Baseline):
    pass


class FleetStatus(Status):
    members: list[str] = Field(default=[], description="Whose offers are in the total.")
    sites: int = Field(default=0, description="How many buildings that makes, through all tiers.")
    absent: dict[str, Absence] = Field(default={}, description="Who counts for nothing, and why.")
    set_aside: dict[str, str] = Field(
        default={}, description="By `member/topic`, what is wrong with its last message."
    )
    short_events: dict[str, float] = Field(
        default={}, description="By event, the kW that its members have not booked."
    )
    correlation: float | None = Field(
        default=None, description="The mean correlation of the members' day-ahead load errors."
    )
