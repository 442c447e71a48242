"""The part of `status` that speaks of the forecast."""

from pydantic import Field

from flexedge.messages.common import Part


class ForecastHealth(Part):
    model: str | None = Field(default=None, description="The model in use.")
    coverage: dict[str, float | None] = Field(
        default={}, description="How often the baseline's interval has lately held, by level."
    )
