"""`result`: what one event delivered."""

from pydantic import AwareDatetime, Field

from flexedge.messages.capacity import Basis, Direction
from flexedge.messages.common import Part, Payload

AtLevel = dict[str, float | None]


class Promise(Part):
    """What the site offered for this event, as it stood when the site was called."""

    issued: AwareDatetime
    basis: Basis = Field(description="What the offer rested on.")
    median_kw: float
    min_kw: AtLevel = Field(description="The least that was offered, by confidence level.")
    max_kw: AtLevel = Field(description="The most, by confidence level.")


class Rebound(Part):
    """The load that came back after the event; positive when it undoes the event."""

    end: AwareDatetime
    energy_kwh: float | None = Field(description="From the event's end until `end`.")
    peak_kw: float | None = Field(description="In the step where it was largest.")


class MarketBaseline(Part):
    """Delivery as a market's own rule would measure it."""

    baseline_kw: float | None = Field(description="The rule's mean over the event.")
    delivered_kw: float | None = Field(description="Mean power in the event's direction.")
    days: int = Field(description="How many like days the rule could use.")


class Turnout(Part):
    """How the zones took part."""

    called: int = Field(description="How many could have: not excluded, not off, and with room.")
    took_part: int = Field(description="How many reported the moved set point.")
    share: float = Field(
        description="The share of the event for which they stood moved, on average."
    )


class Result(Payload):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    direction: Direction
    setpoint_change_c: float
    delivered_kw: float | None = Field(
        description="Mean power in the event's direction; null if the meter missed the event."
    )
    min_kw: AtLevel = Field(description="The lower bound of the measurement, by confidence level.")
    max_kw: AtLevel = Field(description="Its upper bound.")
    signal: str | None = Field(default=None, description="The meter that measured it.")
    baseline_kw: float | None = Field(default=None, description="The counterfactual's mean.")
    committed_kw: float | None = Field(default=None, description="The bid in the event.")
    promised: Promise | None = Field(default=None, description="Null if it was not on offer.")
    rebound: Rebound | None = None
    market: dict[str, MarketBaseline] = Field(
        default={}, description="Keyed `mean_of_10` and `high_x_of_y`."
    )
    zones: Turnout | None = Field(default=None, description="Null if flexedge moved no thermostat.")
    flags: list[str] = Field(default=[], description="Short words for what weakens the result.")
