"""The newest message on each retained topic, and the headline figures read from them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Capacity, Direction, Offer
from flexedge.messages.common import Series, level_key
from flexedge.messages.envelope import Envelope
from flexedge.messages.profile import Profile
from flexedge.messages.status import Status
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.timeline.grid import HOUR_S
from flexedge.ui.flags import Flag, explained

KINDS = ("status", "capacity", "baseline", "envelope", "profile")
USUAL_LEVEL = 0.9
USUAL_STEP_C = 2.0
#: Less than this is shown as zero.
NOTHING_KW = 0.005

_Series = TypeVar("_Series", bound=Series)
_Item = TypeVar("_Item")


class Range(NamedTuple):
    least_kw: float
    likely_kw: float
    most_kw: float


class Choice(NamedTuple):
    """One offer, and the confidence at which to read it."""

    direction: Direction = "shed"
    step_c: float = USUAL_STEP_C
    duration_s: int = HOUR_S
    level: float = USUAL_LEVEL


@dataclass(frozen=True)
class Latest:
    status: Status | None = None
    capacity: Capacity | None = None
    baseline: Baseline | None = None
    envelope: Envelope | None = None
    profile: Profile | None = None

    def after(self, site: str, messages: Iterable[Outgoing]) -> "Latest":
        kinds = {topic_of(site, kind): kind for kind in KINDS}
        news = {kinds[m.topic]: m.payload for m in messages if m.topic in kinds}
        return replace(self, **news)  # type: ignore[arg-type]

    def at(self, now: float) -> "Latest":
        """Without the series that have expired."""
        return Latest(
            self.status,
            _unexpired(self.capacity, now),
            _unexpired(self.baseline, now),
            _unexpired(self.envelope, now),
            _unexpired(self.profile, now),
        )

    def flags(self) -> list[Flag]:
        payloads = (self.status, self.capacity, self.baseline, self.envelope, self.profile)
        return explained(flag for payload in payloads if payload for flag in payload.flags)

    def problems(self) -> list[Flag]:
        return [flag for flag in self.flags() if flag.problem]

    def levels(self) -> list[float]:
        keys = [key for offer in self.offers() for key in offer.min_kw]
        return sorted(map(float, {*keys, *(self.baseline.lower_kw if self.baseline else ())}))

    def offers(self) -> list[Offer]:
        return self.capacity.offers if self.capacity else []

    def nearest(self, wish: Choice) -> tuple[Choice, Offer | None]:
        """The available offer and confidence level that are closest to `wish`."""
        level = min(self.levels(), key=lambda one: abs(one - wish.level), default=wish.level)
        offer = min(
            (offer for offer in self.offers() if offer.direction == wish.direction),
            key=lambda o: (abs(o.step_c - wish.step_c), abs(o.duration_s - wish.duration_s)),
            default=None,
        )
        if offer is None:
            return wish._replace(level=level), None
        return Choice(offer.direction, offer.step_c, offer.duration_s, level), offer

    def offered(self, offer: Offer | None, level: float, now: float) -> dict[int, Range]:
        """An offer's kW range by start time, from the step that holds `now`."""
        if self.capacity is None or offer is None:
            return {}
        capacity, key = self.capacity, level_key(level)
        start, first = int(capacity.start.timestamp()), place_of(capacity, now)
        columns = offer.min_kw.get(key, ()), offer.median_kw, offer.max_kw.get(key, ())
        return {
            start + place * capacity.step_s: Range(least, likely, most)
            for place, (least, likely, most) in enumerate(zip(*columns, strict=False))
            if place >= first and least is not None and likely is not None and most is not None
        }

    def offered_now(self, offer: Offer | None, level: float, now: float) -> Range | None:
        ahead = self.offered(offer, level, now)
        return next((kw for start, kw in ahead.items() if start <= now), None)

    def next_hour_kw(self, now: float) -> float | None:
        """The mean of the baseline's median over the hour from the step that holds `now`."""
        if self.baseline is None:
            return None
        first, count = place_of(self.baseline, now), max(HOUR_S // self.baseline.step_s, 1)
        known = [kw for kw in self.baseline.median_kw[first : first + count] if kw is not None]
        return float(np.mean(known)) if known else None


def best_of(offered: Mapping[int, Range]) -> tuple[int, Range] | None:
    """The start with the highest lower bound or, if none is above zero, the highest median."""
    worthwhile = [(start, kw) for start, kw in offered.items() if kw.likely_kw >= NOTHING_KW]
    return max(
        worthwhile,
        key=lambda pair: (pair[1].least_kw * (pair[1].least_kw >= NOTHING_KW), pair[1].likely_kw),
        default=None,
    )


def place_of(series: Series, now: float) -> int:
    """The index of `now` in a series. It can be above 0 if series are not published every step."""
    return max(int(now - series.start.timestamp()) // series.step_s, 0)


def element_at(series: Series, values: Sequence[_Item], now: float) -> _Item | None:
    place = place_of(series, now)
    return values[place] if place < len(values) else None


def _unexpired(series: _Series | None, now: float) -> _Series | None:
    return series if series and now < series.expires.timestamp() else None
