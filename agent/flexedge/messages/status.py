"""`status`: whether the agent is there, and how well it is doing."""

from pydantic import Field

from flexedge.messages.common import Payload
from flexedge.messages.forecast_health import ForecastHealth
from flexedge.messages.input_health import InputHealth


class Status(ForecastHealth, InputHealth, Payload):
    online: bool = Field(description="False in the last will and after a clean stop.")
    version: str | None = Field(default=None, description="The release of flexedge.")
    flags: list[str] = Field(default=[], description="Short words for what needs attention.")
