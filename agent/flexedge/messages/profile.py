"""`profile`: the site's record and potential, as scores and tags."""

from typing import Literal

from flexedge.messages.common import Part, Series

Tag = Literal["low", "middle", "high"]


class Scored(Part):
    score: float | None
    tag: Tag | None


class Profile(Series):
    hplrb: Scored
