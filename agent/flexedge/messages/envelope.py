"""`envelope`: the building as a battery."""

from pydantic import Field

from flexedge.messages.common import Series


class Envelope(Series):
    state: float | None = Field(
        ge=0, le=1, description="0 is empty; null with no indoor temperature in the last hour."
    )
