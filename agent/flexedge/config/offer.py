"""[offer], [events] and [battery]: what the site offers, and what it does when called."""

import fnmatch
import re
from typing import Annotated, TypeVar, get_args

from pydantic import AfterValidator, Field, field_validator

from flexedge.config.table import Table
from flexedge.messages.capacity import LONG_EVENT_MIN, Direction, Product
from flexedge.stats.quantiles import LEVELS

T = TypeVar("T", int, float)

_Risks = Annotated[
    tuple[Annotated[float, Field(ge=0.001, le=1)], ...],
    Field(min_length=1, max_length=10),
    AfterValidator(lambda risks: tuple(sorted(set(risks)))),
]


def _ascending(values: tuple[T, ...]) -> tuple[T, ...]:
    if not values:
        raise ValueError("needs at least one value")
    return tuple(sorted(set(values)))


_Level = Annotated[float, Field(ge=LEVELS[0], le=LEVELS[-1])]
_StepC = Annotated[float, Field(gt=0, le=10)]
_Minutes = Annotated[int, Field(ge=1, le=1440)]


class OfferSettings(Table):
    confidence: Annotated[tuple[_Level, ...], AfterValidator(_ascending)] = Field(
        LEVELS, description="The levels of the published intervals, from 0.5 to 0.95."
    )
    step_c: Annotated[tuple[_StepC, ...], AfterValidator(_ascending)] = Field(
        (1.0, 2.0, 3.0), description="The set-point steps on offer."
    )
    duration_min: Annotated[tuple[_Minutes, ...], AfterValidator(_ascending)] = Field(
        (60,),
        description="The event lengths on offer. Left out, four hours is offered too, after the "
        "others. A fleet can plan any length between two that are on offer.",
    )

    def products(self, horizon_h: int) -> list[Product]:
        """In the message's order. The default long events come last, so others keep their place."""
        groups = [self.duration_min]
        if "duration_min" not in self.model_fields_set and 60 * horizon_h >= LONG_EVENT_MIN:
            groups.append((LONG_EVENT_MIN,))
        return [
            Product(direction, step_c, 60 * minutes)
            for durations_min in groups
            for direction in get_args(Direction)
            for step_c in self.step_c
            for minutes in durations_min
        ]


class EventSettings(Table):
    rebound_min: int = Field(
        120, ge=0, le=1440, description="How long after an event the load counts as rebound."
    )
    high_x_of_y: tuple[int, int] = Field(
        (4, 5),
        description="X and Y of the High X of Y market baseline: the X highest of the last Y days "
        "of the same type.",
    )
    control_topic: str | None = Field(
        None,
        description="A local topic on which to publish the current set-point offset; else it is "
        "not published.",
    )
    exclude_zones: tuple[str, ...] = Field(
        (), description="Zones that are never written to, by name or by a pattern such as `lab-*`."
    )
    dry_run: bool = Field(False, description="Log the commands to thermostats, and send none.")
    release_min: int = Field(
        0, ge=0, le=240, description="Spread the zones' return after an event over this long."
    )

    def excludes(self, zone: str) -> bool:
        return any(self.names_zone(pattern, zone) for pattern in self.exclude_zones)

    @staticmethod
    def names_zone(pattern: str, zone: str) -> bool:
        return zone == pattern or fnmatch.fnmatchcase(zone, pattern)

    @field_validator("high_x_of_y")
    @classmethod
    def _x_within_y(cls, rule: tuple[int, int]) -> tuple[int, int]:
        if not 1 <= rule[0] <= rule[1] <= 20:
            raise ValueError("must be [X, Y] with X at most Y and Y at most 20, such as [4, 5]")
        return rule

    @field_validator("control_topic")
    @classmethod
    def _is_one_topic(cls, topic: str | None) -> str | None:
        if topic is not None and not (
            re.fullmatch(r"[^$+#][^+#]{0,255}", topic) and topic.isprintable()
        ):
            raise ValueError("must be one topic with no wildcard, such as 'bms/flexedge/offset'")
        return topic


class BatterySettings(Table):
    risk: _Risks = Field(
        (0.01, 0.5, 1.0),
        description="The risk levels of the virtual battery's envelope, from 0.001 to 1. Each "
        "plans for the mean of that share of worst cases (CVaR), so lower is safer and 1 plans "
        "for the average.",
    )
