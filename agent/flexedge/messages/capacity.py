"""`capacity`: the offers."""

from typing import Literal, NamedTuple

from pydantic import Field

from flexedge.messages.common import ByLevel, Numbers, Part, Series

Direction = Literal["shed", "absorb"]
Basis = Literal["physics", "peers", "events"]
Mode = Literal["cooling", "heating"]

#: The longest event that most programmes call. By default its offers follow all others.
LONG_EVENT_MIN = 240


class Offer(Part):
    """Element i: the mean change in power over an event that starts at step i."""

    direction: Direction = Field(description="`shed` draws less than the baseline, `absorb` more.")
    step_c: float = Field(gt=0, description="How far the set point moves.")
    duration_s: int = Field(gt=0, description="How long the event lasts.")
    basis: Basis = Field(description="What the response rests on.")
    median_kw: Numbers
    min_kw: ByLevel = Field(description="The least, by confidence level. May be zero or negative.")
    max_kw: ByLevel = Field(description="The most, by confidence level.")


class Capacity(Series):
    mode: Mode | None = Field(
        default=None, description="To shed, raise the set point when cooling, else lower it."
    )
    offers: list[Offer]


class Product(NamedTuple):
    """What is on offer. Only offers of the very same product can be added."""

    direction: Direction
    step_c: float
    duration_s: int

    @property
    def sheds(self) -> bool:
        return self.direction == "shed"


def direction_of(sheds: bool) -> Direction:
    return "shed" if sheds else "absorb"
