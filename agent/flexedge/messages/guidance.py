"""`guidance`: what an aggregator sends back to its sites."""

from pydantic import Field

from flexedge.messages.common import Part, Payload


class Effect(Part):
    """The change in the log of HVAC load for 1.1 °C of set point; negative when it sheds."""

    beta: float = Field(ge=-3, le=3)
    se: float = Field(ge=0, le=3, description="Its standard error.")


class TestedBuilding(Effect):
    name: str
    features: dict[str, float] = Field(description="As in its own `profile`.")


class Guidance(Payload):
    hplrb_cuts: tuple[float, float] | None = Field(
        default=None, description="The fleet's 30th and 70th percentiles."
    )
    cplrp_cuts: tuple[float, float] | None = None
    load_level_cuts: tuple[float, float] | None = None
    tested: list[TestedBuilding] = Field(default=[], max_length=500)
