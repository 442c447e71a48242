"""`status`: whether the agent is there, and how well it is doing."""

from pydantic import AwareDatetime, Field

from flexedge.messages.common import Part, Payload
from flexedge.messages.forecast_health import ForecastHealth
from flexedge.messages.input_health import InputHealth

#: How many events, and refusals, `status` lists.
LISTED = 10


class Booking(Part):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    setpoint_change_c: float


class Refusal(Part):
    time: AwareDatetime
    reason: str = Field(description="Starts with the event's id, if it had one.")


class Status(ForecastHealth, InputHealth, Payload):
    online: bool = Field(description="False in the last will and after a clean stop.")
    version: str | None = Field(default=None, description="The release of flexedge.")
    flags: list[str] = Field(default=[], description="Short words for what needs attention.")
    events: list[Booking] = Field(default=[], description="The next ten events, a running one too.")
    events_heard: int = Field(default=0, description="Messages on `event` since it started.")
    refusals: int = Field(default=0, description="How many of those it refused.")
    refused_events: list[Refusal] = Field(
        default=[], description="The last ten since it started, oldest first."
    )
