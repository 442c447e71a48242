"""The part of `status` that speaks of the inputs."""

from pydantic import Field

from flexedge.messages.common import Part


class InputHealth(Part):
    readings: int = Field(default=0, description="How many it has taken since it started.")
    age_s: dict[str, float | None] = Field(default={}, description="Of each signal's last reading.")
    skipped: dict[str, int] = Field(default={}, description="Readings not taken, by reason.")
