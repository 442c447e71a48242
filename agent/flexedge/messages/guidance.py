"""`guidance`: what an aggregator sends back to its sites."""

from typing import Annotated

from pydantic import Field

from flexedge.messages.common import Part, Payload

MOST_RESPONSES = 16
_Bounded = Annotated[float, Field(ge=-100, le=100)]


class Effect(Part):
    """The change in the log of HVAC load for 1.1 °C of set point; negative when it sheds."""

    beta: float = Field(ge=-3, le=3)
    se: float = Field(ge=0, le=3, description="Its standard error.")


class TestedBuilding(Effect):
    name: str
    features: dict[str, float] = Field(description="As in its own `profile`.")


class Response(Part):
    """What events have shown of one kind of response. It holds shares and powers, and no kW."""

    key: str = Field(max_length=64, description="Such as `hvac_kw/cooling/shed`.")
    count: int = Field(
        ge=1,
        le=10**6,
        description="The events behind it in a profile, and the members in guidance.",
    )
    parameters: dict[Annotated[str, Field(max_length=32)], tuple[_Bounded, _Bounded]] = Field(
        max_length=32, description="The mean and standard deviation of each, by name."
    )


class Guidance(Payload):
    hplrb_cuts: tuple[float, float] | None = Field(
        default=None, description="The fleet's 30th and 70th percentiles."
    )
    cplrp_cuts: tuple[float, float] | None = None
    load_level_cuts: tuple[float, float] | None = None
    tested: list[TestedBuilding] = Field(default=[], max_length=500)
    responses: list[Response] = Field(
        default=[],
        max_length=MOST_RESPONSES,
        description="What the members' events have shown, as priors.",
    )
