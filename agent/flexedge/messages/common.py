"""The keys that payloads share, and how numbers are written in them."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import Literal, TypedDict

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from flexedge.arrays import Floats
from flexedge.stats.quantiles import interval

Numbers = list[float | None]
#: A series for each confidence level, keyed like "0.9".
ByLevel = dict[str, Numbers]


class Part(BaseModel):
    """Anything inside a payload. Unknown keys are ignored, so that later releases can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Payload(Part):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    site: str = Field(description="The id in the topic.")
    issued: AwareDatetime


class Series(Payload):
    start: AwareDatetime = Field(description="The start of the step that contains `issued`.")
    step_s: int = Field(gt=0, description="Element i belongs to start + i × step_s.")
    expires: AwareDatetime = Field(description="Two publishing periods after `issued`.")
    flags: list[str] = Field(description="Short words for what weakens this series.")


class SeriesHead(TypedDict):
    """The keys of `Series`, to pass on to a topic's own model."""

    site: str
    issued: datetime
    start: datetime
    step_s: int
    expires: datetime
    flags: list[str]


def level_key(level: float) -> str:
    return f"{level:g}"


def numbers(values: Floats, decimals: int = 3) -> Numbers:
    """Rounded for the wire, with None for what is not known."""
    rounded: list[float] = (values.astype(float).round(decimals) + 0.0).tolist()
    if not math.isfinite(sum(rounded)):
        return [value if math.isfinite(value) else None for value in rounded]
    return [*rounded]


def number(value: float | None, decimals: int = 3) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(float(value) * 10.0**decimals) / 10.0**decimals


def bounds_by_level(table: Floats, levels: Iterable[float]) -> tuple[ByLevel, ByLevel]:
    """The lower and the upper bounds in a table of steps by quantiles."""
    pairs = {level_key(level): interval(table, level) for level in levels}
    lower = {key: numbers(low) for key, (low, _) in pairs.items()}
    return lower, {key: numbers(high) for key, (_, high) in pairs.items()}
