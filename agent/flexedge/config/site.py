"""[site]: the site's id, time zone, step length, HVAC mode and comfort limits."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexedge.config.storage import default_state_dir
from flexedge.config.table import LocalPath, StepMinutes, Table, ZoneName
from flexedge.messages.topics import SiteId


class SiteSettings(Table):
    id: SiteId = Field(description="The site's name in every topic.")
    timezone: ZoneName = Field(description="The building's IANA time zone.")
    country: str | None = Field(
        None, description="Whose holidays and weekends apply, such as `US` or `DE-BY`."
    )
    step_min: StepMinutes = Field(15, description="The length of a step: a divisor of 60.")
    state_dir: LocalPath = Field(
        Path("state"),
        description="Where the database is kept; under systemd, the unit's own folder by default.",
    )
    mode: Literal["auto", "cooling", "heating"] = Field(
        "auto",
        description="Whether the HVAC cools or heats; `auto` infers it from load and weather.",
    )
    setpoint_c: float | None = Field(
        None,
        ge=5,
        le=40,
        description="The set point if no input reports it; by default 24 when cooling and 21 when "
        "heating.",
    )
    comfort_c: tuple[float, float] | None = Field(
        None, description="The lowest and highest set point that an offer may use, in °C."
    )
    screen_steps: bool = Field(
        True,
        description="Leave out the steps that [cannot be true](meters.md). Turn it off only where "
        "they can, as with a generator that exports at night.",
    )
    aggregator: SiteId | None = Field(
        None, description="The id of the fleet whose `guidance` the site follows."
    )

    @model_validator(mode="before")
    @classmethod
    def _has_a_state_dir(cls, data: Any, info: ValidationInfo) -> Any:
        if isinstance(data, dict) and info.context:
            return {"state_dir": default_state_dir(info.context["folder"], "flexedge")} | data
        return data

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, country: str | None) -> str | None:
        if country is None:
            return None
        import holidays

        nation, _, region = country.partition("-")
        try:
            holidays.country_holidays(nation.upper(), subdiv=region or None)
        except NotImplementedError:
            raise ValueError(f"{country!r} is no ISO 3166 code such as 'US' or 'DE-BY'") from None
        return f"{nation.upper()}-{region}".rstrip("-")

    @field_validator("comfort_c")
    @classmethod
    def _is_a_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1] <= 45:
            raise ValueError("must be [lowest, highest] in °C, such as [20.0, 27.0]")
        return band
