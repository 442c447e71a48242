"""`envelope`: the building as a battery."""

from pydantic import Field

from flexedge.messages.common import Numbers, Series


class Envelope(Series):
    state: float | None = Field(
        ge=0,
        le=1,
        description="At 0 nothing can be shed within comfort, and at 1 nothing absorbed; "
        "null with no indoor temperature from the last hour.",
    )
    nominal_state: Numbers = Field(
        default_factory=list, description="The state expected at each step without any event."
    )
    request_kw: list[float] = Field(
        default_factory=list,
        description="Constant changes from the baseline, ascending; negative sheds. "
        "Empty when there is no state.",
    )
    duration_s: dict[str, list[list[int]]] = Field(
        default_factory=dict,
        description="By risk level, then request, then start: how long the request can be held. "
        "It is counted no further than the end of the series.",
    )
