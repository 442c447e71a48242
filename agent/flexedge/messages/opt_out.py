"""`opt_out`: the building says no. It is read on the building's own broker alone."""

from pydantic import Field, ValidationError

from flexedge.errors import explain
from flexedge.messages.common import Part
from flexedge.messages.event import EventTime
from flexedge.messages.event_rules import EventRefusedError
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import utc

#: How long a switch opts out for. It ends by itself, since a forgotten one would end all offers.
SWITCH_S = DAY_S
_MOST_BYTES = 1000


class OptOut(Part):
    """The bare word `ON` opts out for a day, and `OFF` is the same as `resume`."""

    event: str | None = Field(default=None, max_length=128, description="The id of an event.")
    until: EventTime | None = Field(default=None, description="Take part in nothing before then.")
    resume: bool = Field(default=False, description="Ends every opt-out.")


def read_opt_out(payload: bytes, now: float) -> OptOut:
    """Raises EventRefusedError."""
    word = payload.strip().upper()
    if word in (b"ON", b"OFF"):
        return OptOut(until=utc(int(now) + SWITCH_S)) if word == b"ON" else OptOut(resume=True)
    if len(payload) > _MOST_BYTES:
        raise EventRefusedError(f"the opt-out is longer than {_MOST_BYTES} bytes")
    try:
        request = OptOut.model_validate_json(payload)
    except ValidationError as error:
        raise EventRefusedError(f"the opt-out is not valid: {explain(error)}") from None
    if request.resume == bool(request.event or request.until):
        raise EventRefusedError("an opt-out needs `event` or `until`, or else `resume`")
    return request
