"""[publish] and [web]: how often the site speaks, and to whom else."""

from pydantic import Field

from flexedge.config.table import Table


class PublishSettings(Table):
    every_min: int | None = Field(
        None,
        ge=1,
        le=1440,
        description="Minutes between series, counted from local midnight; else every step.",
    )
    baseline_on_uplink: bool = Field(True, description="Whether the aggregator gets `baseline`.")
    home_assistant: bool = Field(False, description="Send Home Assistant discovery messages.")

    def period_s(self, step_min: int) -> int:
        return 60 * max(self.every_min or step_min, step_min)


class WebSettings(Table):
    listen: str | None = Field(
        None, description="`host:port` for the page, `/metrics` and `/healthz`; else off."
    )
