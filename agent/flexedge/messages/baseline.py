"""`baseline`: what the site will draw if left alone."""

from pydantic import AwareDatetime, Field

from flexedge.arrays import Floats
from flexedge.messages.common import ByLevel, Numbers, Part, Series, numbers
from flexedge.stats.ranks import rank
from flexedge.timeline.stamps import utc


class Ranks(Part):
    """Where past steps fell within the last baseline published before them, from 0 to 1."""

    start: AwareDatetime
    values: Numbers = Field(description="One per step; null where unknown or moved by an event.")


class Baseline(Series):
    signal: str = Field(description="`hvac_kw` or `total_kw`.")
    median_kw: Numbers
    lower_kw: ByLevel = Field(description="The interval's lower bound, by confidence level.")
    upper_kw: ByLevel = Field(description="Its upper bound.")
    ranks: Ranks | None = None


def ranks_message(start: int, table: Floats, load: Floats) -> Ranks:
    return Ranks(start=utc(start), values=numbers(rank(table, load), 5))
