"""The part of `status` that speaks of the inputs."""

from pydantic import Field

from flexedge.messages.common import Part


class InputReport(Part):
    signal: str = Field(description="What the input measures.")
    topic: str = Field(description="Its topic filter.")
    devices: int = Field(description="How many devices it has heard.")
    age_s: float | None = Field(description="Of its last reading; null before the first.")
    skipped: dict[str, int] = Field(description="Readings not taken, by reason.")
    problem: str | None = Field(default=None, description="What is wrong, and the likely cause.")


class InputHealth(Part):
    readings: int = Field(default=0, description="How many it has taken since it started.")
    age_s: dict[str, float | None] = Field(default={}, description="Of each signal's last reading.")
    skipped: dict[str, int] = Field(default={}, description="Readings not taken, by reason.")
    inputs: list[InputReport] = Field(default=[], description="Each input, in the settings' order.")
