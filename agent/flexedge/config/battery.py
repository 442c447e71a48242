"""[battery]: the envelope."""

from typing import Annotated

from pydantic import Field

from flexedge.config.table import Table


class BatterySettings(Table):
    risk: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (0.01, 0.5, 1.0), min_length=1, description="The envelope's risk levels; lower is safer."
    )
