"""[forecast]: the baseline's model and reach."""

from datetime import date

from pydantic import Field

from flexedge.config.table import LocalPath, Table


class ForecastSettings(Table):
    model: LocalPath | None = Field(None, description="A trained model; else the starter model.")
    horizon_h: int = Field(24, ge=1, le=48, description="How far ahead each series reaches.")
    closures: tuple[date, ...] = Field((), description="Days on which the building is shut.")

    def closed_days(self) -> list[date]:
        return list(self.closures)
