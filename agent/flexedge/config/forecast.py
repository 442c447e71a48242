"""[forecast]: the baseline's model, its horizon, and the days the building is closed."""

from datetime import date, timedelta
from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from flexedge.config.table import LocalPath, Table

_LONGEST_CLOSURE_DAYS = 366


def _as_range(closure: object) -> object:
    days = closure if isinstance(closure, list | tuple) else [closure, closure]
    try:
        first, last = (date.fromisoformat(str(day)) for day in days)
    except ValueError:
        raise ValueError(
            "must be a date such as 2026-12-24, or [first, last] such as [2026-12-24, 2027-01-02]"
        ) from None
    return first, last


#: A closure as its first and last day; the settings may give one day alone.
Closure = Annotated[
    tuple[date, date], BeforeValidator(_as_range, json_schema_input_type=date | tuple[date, date])
]


class ForecastSettings(Table):
    model: LocalPath | None = Field(
        None, description="A model file from `flexedge train`; else the starter model."
    )
    horizon_h: int = Field(
        24, ge=1, le=48, description="The forecast horizon of each published series, in hours."
    )
    closures: tuple[Closure, ...] = Field(
        (),
        description="Days on which the building is shut, beside weekends and public holidays: "
        "each a date, or [first, last] with both included.",
    )

    @field_validator("closures")
    @classmethod
    def _run_forward(cls, closures: tuple[Closure, ...]) -> tuple[Closure, ...]:
        for first, last in closures:
            if not 0 <= (last - first).days < _LONGEST_CLOSURE_DAYS:
                raise ValueError(
                    f"[{first}, {last}] must run forward, for a year at most; check its years"
                )
        return closures

    def closed_days(self) -> list[date]:
        return [
            first + timedelta(days)
            for first, last in self.closures
            for days in range((last - first).days + 1)
        ]
