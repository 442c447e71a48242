"""`event`: a call to move the set point, sent to the agent."""

from typing import Literal

from pydantic import AwareDatetime, Field

from flexedge.messages.common import Part

Notice = Literal["day_ahead", "short_notice", "real_time"]


class Event(Part):
    id: str = Field(min_length=1, max_length=128, description="Sent again, it changes the event.")
    start: AwareDatetime
    end: AwareDatetime
    setpoint_change_c: float = Field(ge=-10, le=10, description="Signed, as the thermostat moves.")
    notice: Notice = "day_ahead"
    committed_kw: float | None = Field(default=None, ge=0, le=1e7, description="The bid.")
    feedback: float | None = Field(default=None, ge=0, le=5, description="The buyer's rating.")
    load_ratio: float | None = Field(
        default=None, ge=0, le=1, description="Delivered over total load; else it is measured."
    )
    cancelled: bool = False

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    @property
    def end_s(self) -> int:
        return int(self.end.timestamp())

    @property
    def duration_s(self) -> int:
        return self.end_s - self.start_s
