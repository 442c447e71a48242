"""[battery]: the envelope."""

from typing import Annotated

from pydantic import AfterValidator, Field

from flexedge.config.table import Table

_Risks = Annotated[
    tuple[Annotated[float, Field(ge=0.001, le=1)], ...],
    Field(min_length=1, max_length=10),
    AfterValidator(lambda risks: tuple(sorted(set(risks)))),
]


class BatterySettings(Table):
    risk: _Risks = Field(
        (0.01, 0.5, 1.0),
        description="The envelope's risk levels, from 0.001 to 1. Each plans for the mean of that "
        "share of worst cases, so lower is safer and 1 plans for the average.",
    )
