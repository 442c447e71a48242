"""`event`: a call to move the set point, sent to the agent; and the offset that it leads to."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field

from flexedge.messages.common import Part, Payload

Notice = Literal["day_ahead", "short_notice", "real_time"]
#: What an event asks of a building: its start, its end, and the change of set point.
Terms = tuple[int, int, float]


def _in_utc(time: datetime) -> datetime:
    if not 2000 <= time.year < 2200:
        raise ValueError("must lie between the years 2000 and 2200")
    return time.astimezone(UTC).replace(microsecond=0)


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def as_revision(value: Any) -> int | None:
    """Anything but a whole number is ignored, as in a sender's own key of that name."""
    return value if type(value) is int and 0 <= value < 2**53 else None


EventTime = Annotated[AwareDatetime, AfterValidator(_in_utc)]
_Number = Annotated[float, BeforeValidator(_not_a_truth_value)]


class Event(Part):
    """Sent again under its id, it changes the event; keys left out then stay as they were."""

    id: str = Field(min_length=1, max_length=128, description="Unique at the site.")
    start: EventTime = Field(description="With an offset or Z.")
    end: EventTime = Field(description="Between a minute and a day after the start.")
    setpoint_change_c: _Number = Field(
        ge=-10, le=10, description="Signed, as the thermostat moves."
    )
    notice: Notice = Field(default="day_ahead", description="How far ahead the site was told.")
    committed_kw: _Number | None = Field(default=None, ge=0, le=1e7, description="The bid.")
    feedback: _Number | None = Field(default=None, ge=0, le=5, description="The buyer's rating.")
    load_ratio: _Number | None = Field(
        default=None, ge=0, le=1, description="Delivered over total load; else it is measured."
    )
    cancelled: bool = Field(default=False, description="Withdraws the event, or ends it now.")
    revision: Annotated[int | None, BeforeValidator(as_revision)] = Field(
        default=None,
        description="Rises with each change, so that a late or repeated message is ignored. Only "
        "a higher one can book a cancelled event again.",
    )

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    @property
    def end_s(self) -> int:
        return int(self.end.timestamp())

    @property
    def duration_s(self) -> int:
        return self.end_s - self.start_s

    def sheds(self, cooling: bool) -> bool:
        return (self.setpoint_change_c > 0) == cooling

    @property
    def terms(self) -> Terms:
        return self.start_s, self.end_s, self.setpoint_change_c


class Control(Payload):
    """On `events.control_topic`: what the building's controls should add to their set point."""

    offset_c: float = Field(description="Within the comfort band; 0 outside events.")
    end: AwareDatetime | None = Field(
        description="When to drop the offset, whatever else is heard."
    )
    event: str | None = Field(description="The id of the event in force.")
