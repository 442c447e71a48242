"""The part of `status` that speaks of the forecast."""

from pydantic import AwareDatetime, Field

from flexedge.messages.common import Part


class ForecastHealth(Part):
    model: str | None = Field(default=None, description="The name of the model in use.")
    model_digest: str | None = Field(
        default=None, description="The first 12 digits of the SHA-256 of the model's file."
    )
    coverage: dict[str, float | None] = Field(
        default={},
        description="How often the baseline's interval has held over about two weeks, by level.",
    )
    skill: float | None = Field(
        default=None,
        description="The share of the error of a plain mean of like days that the baseline has "
        "avoided over about four weeks.",
    )
    drift_detected: AwareDatetime | None = Field(
        default=None,
        description="When the baseline was found far worse than usual for days on end; null "
        "again two weeks later.",
    )
    retrain: bool = Field(default=False, description="Whether `flexedge train` is likely to pay.")
    retrain_reason: str | None = Field(default=None, description="Why, in words for a person.")
