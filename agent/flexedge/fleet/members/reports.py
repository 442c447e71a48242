"""A member's messages as arrays, and the checks that a message must pass to be counted."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from flexedge.arrays import Floats
from flexedge.errors import explain, printable
from flexedge.messages.capacity import Basis, Mode, Product
from flexedge.messages.common import Payload, Series
from flexedge.messages.fleet import FleetBaseline, FleetCapacity, Membership
from flexedge.messages.topics import SiteId
from flexedge.stats.quantiles import MEDIAN
from flexedge.stats.ranks import completion
from flexedge.timeline.grid import DAY_S, HOUR_S

#: How far a member's clock may run ahead of ours.
CLOCK_SKEW_S = 300
#: No series reaches, or stays valid, for longer than this.
LONGEST_S = 2 * DAY_S + 2 * HOUR_S
MOST_OFFERS = 200
#: No building is taken to be smaller than this when its kW are compared with something.
SMALL_SITE_KW = 5.0
# Room for a site with one-minute steps over two days. A declared aggregator gets ten times this.
_MOST_BYTES, _MOST_VALUES, _MOST_IDS = 8_000_000, 600_000, 200_000
_DECLARED_TIMES = 10
_MOST_OBJECTS = 5000
_MOST_EXPLAINED = 1000
_FLAG = re.compile(r"[a-z][a-z0-9_]{0,31}")
_SITE_ID = TypeAdapter(SiteId)
# Payloads are rounded to the watt, and single precision rounds them again.
_ROUNDING_KW = 0.002

P = TypeVar("P", bound=Payload)


class RejectedMessageError(Exception):
    """A message that must not be counted: one word for the kind of fault, and its detail."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(printable(detail[:200])[:200])
        self.kind = kind


@dataclass(frozen=True, slots=True)
class ReportHeader:
    """What `capacity` and `baseline` share."""

    issued: float
    start: int
    step_s: int
    expires: float
    flags: tuple[str, ...]
    #: For an aggregator, the buildings and the other aggregators in its total; else both empty.
    buildings: tuple[str, ...]
    via: tuple[str, ...]
    #: Whether `fleet.aggregators` names the member.
    declared: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.buildings + self.via

    @property
    def votes(self) -> int:
        """Its weight in the fleet's mode, flags and products. Only trust makes a claim count."""
        return self.sites if self.declared else 1

    @property
    def sites(self) -> int:
        return max(len(self.buildings), 1)

    @property
    def period_s(self) -> float:
        return (self.expires - self.issued) / 2


class Extent(NamedTuple):
    """A table's size in kW, to compare members by. All but the mean begin at zero."""

    #: Of the medians: their mean size, the highest and the lowest.
    mean: float
    top: float
    bottom: float
    #: Of the outermost bounds, and the largest `shortfall`.
    low: float
    high: float
    short: float

    @classmethod
    def of(cls, table: Floats) -> "Extent":
        medians = table[:, MEDIAN]
        mean = float(np.fmax(np.abs(medians), 0).sum()) / max(len(table), 1)
        least, most = np.fmin.reduce, np.fmax.reduce
        return cls(
            mean,
            float(most(medians, initial=0)),
            float(least(medians, initial=0)),
            float(least(table[:, 0], initial=0)),
            float(most(table[:, -1], initial=0)),
            float(most(shortfall(table), initial=0)),
        )


def shortfall(table: Floats) -> Floats:
    """How far each step's lowest bound is below zero, beyond half its median."""
    return np.asarray(-table[:, 0] - np.maximum(table[:, MEDIAN], 0) / 2)


@dataclass(frozen=True, slots=True)
class OfferTable:
    """One offer, with its kW as [steps, QUANTILES]."""

    basis: Basis
    sites: int
    table: Floats
    extent: Extent = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "extent", Extent.of(self.table))


@dataclass(frozen=True, slots=True)
class CapacityReport:
    head: ReportHeader
    peak_kw: float
    mode: Mode | None
    offers: dict[Product, OfferTable]

    def __bool__(self) -> bool:
        return bool(self.offers)

    @property
    def median_kw(self) -> float:
        """The largest size of any median."""
        return max((max(o.extent.top, -o.extent.bottom) for o in self.offers.values()), default=0)


@dataclass(frozen=True, slots=True)
class BaselineReport:
    head: ReportHeader
    peak_kw: float
    signal: str
    table: Floats
    extent: Extent = field(init=False)
    #: The end of its last known step; its start if it has none.
    ends: int = field(init=False)

    def __post_init__(self) -> None:
        steps = int(np.flatnonzero(~np.isnan(self.table[:, MEDIAN])).max(initial=-1)) + 1
        object.__setattr__(self, "extent", Extent.of(self.table))
        object.__setattr__(self, "ends", self.head.start + steps * self.head.step_s)

    def __bool__(self) -> bool:
        return self.ends > self.head.start

    @property
    def median_kw(self) -> float:
        """The largest size of any median."""
        return max(self.extent.top, -self.extent.bottom)


class RankReport(NamedTuple):
    start: int
    values: Floats


def is_id(text: str) -> bool:
    try:
        _SITE_ID.validate_python(text)
    except ValidationError:
        return False
    return True


def check_size(body: bytes, declared: bool = False, most_bytes: int = _MOST_BYTES) -> None:
    """Parsing costs memory by the value, and more by the fault, so count before it."""
    times = _DECLARED_TIMES if declared else 1
    if (
        len(body) > times * most_bytes
        or (len(body) > _MOST_VALUES and body.count(b",") > times * _MOST_VALUES)
        or body.count(b"{") > _MOST_OBJECTS
    ):
        raise RejectedMessageError("absurd", f"it is too large to read ({len(body):,} bytes)")


def parse(kind: type[P], site: str, body: bytes) -> P:
    """The payload of a message on one of `site`'s topics."""
    try:
        payload = kind.model_validate_json(body)
    except ValidationError as error:
        faults = error.error_count()
        detail = explain(error) if faults <= _MOST_EXPLAINED else f"it has {faults:,} faults"
        raise RejectedMessageError("malformed", detail) from None
    if payload.site != site:
        raise RejectedMessageError("wrong_site", f"its `site` is {payload.site!r}, not the topic's")
    return payload


def read_capacity(site: str, body: bytes, now: float, declared: bool = False) -> CapacityReport:
    message = parse(FleetCapacity, site, body)
    head = _head(message, message, now, declared)
    _require(len(message.offers) <= MOST_OFFERS, f"it has more than {MOST_OFFERS} offers")
    offers, peak_kw = {}, 0.0
    for offer in message.offers:
        product = Product(offer.direction, round(offer.step_c, 2), offer.duration_s)
        _require(0 < product.step_c <= 10, "an offer moves the set point by more than 10 °C")
        _require(product.duration_s <= DAY_S, "an offer lasts more than a day")
        _require(product not in offers, "it makes the same offer twice")
        table, most_kw = quantile_table(offer.median_kw, offer.min_kw, offer.max_kw)
        _require(len(table) * head.step_s <= LONGEST_S, "it reaches more than two days ahead")
        offers[product] = OfferTable(offer.basis, min(max(offer.sites, 1), head.sites), table)
        peak_kw = max(peak_kw, most_kw)
    return CapacityReport(head, peak_kw, message.mode, offers)


def read_baseline(
    site: str, body: bytes, now: float, declared: bool = False
) -> tuple[BaselineReport, RankReport | None]:
    message = parse(FleetBaseline, site, body)
    head = _head(message, message, now, declared)
    table, peak_kw = quantile_table(message.median_kw, message.lower_kw, message.upper_kw)
    _require(len(table) * head.step_s <= LONGEST_S, "it reaches more than two days ahead")
    ranks = None
    if message.ranks:
        values = np.array(message.ranks.values, dtype=float)
        _require(not (np.abs(values - 0.5) > 0.5).any(), "a rank is not between 0 and 1")
        ranks = RankReport(int(message.ranks.start.timestamp()), values)
    return BaselineReport(head, peak_kw, message.signal[:32], table), ranks


def quantile_table(
    median: Sequence[float | None],
    lower: Mapping[str, Sequence[float | None]],
    upper: Mapping[str, Sequence[float | None]],
) -> tuple[Floats, float]:
    """Bounds at any levels as [steps, QUANTILES], and the largest size among the numbers given.

    A step with any number missing is unknown.
    """
    try:
        keys = sorted(lower, key=float)
    except ValueError:
        raise RejectedMessageError("malformed", "a level is not a number such as 0.9") from None
    levels = tuple(map(float, keys))
    _require(0 < len(levels) <= 50 and lower.keys() == upper.keys(), "its levels do not pair up")
    _require(len(set(levels)) == len(levels), "it gives a level twice")
    _require(all(0.1 <= level <= 0.9999 for level in levels), "a level is not from 0.1 to 0.9999")
    rows = [*(lower[key] for key in reversed(keys)), median, *(upper[key] for key in keys)]
    _require(len(set(map(len, rows))) == 1, "its series differ in length")
    given = np.array(rows, dtype=float)
    peak_kw = float(np.fmax.reduce(np.abs(given), axis=None, initial=0.0))
    _require(peak_kw < 1e12, "its kW are out of all proportion")
    crossed = given[:-1] - given[1:] > _ROUNDING_KW + 1e-6 * peak_kw
    _require(not crossed.any(), "its bounds cross, or leave out the median")
    return (given.T @ completion(levels).T).astype(np.float32), peak_kw


def buildings_of(membership: Membership) -> list[str]:
    nested = membership.nested
    return [site for member in membership.members for site in nested.get(member, [member])]


def _head(series: Series, membership: Membership, now: float, declared: bool) -> ReportHeader:
    issued, start = series.issued.timestamp(), series.start.timestamp()
    expires = series.expires.timestamp()
    _require(issued <= now + CLOCK_SKEW_S, "it was issued in the future; check both clocks")
    _require(series.step_s % 60 == 0 and HOUR_S % series.step_s == 0, "its step divides no hour")
    _require(0 <= issued - start < series.step_s, "`start` is not the step of `issued`")
    _require(0 < expires - issued <= LONGEST_S, "`expires` is not within two days after `issued`")
    buildings, via = _named(membership, declared)
    # A member that counts cannot truly say that nobody does.
    flags = tuple(f for f in series.flags[:16] if _FLAG.fullmatch(f) and f != "no_members")
    return ReportHeader(
        issued, math.floor(start), series.step_s, expires, flags, buildings, via, declared
    )


def _named(membership: Membership, declared: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The buildings and the aggregators that a member says are in its total."""
    members = membership.members
    # A member given many times would multiply the buildings below it.
    _require(len(set(members)) == len(members), "it counts a building twice")
    buildings, via = tuple(buildings_of(membership)), tuple(membership.via)
    most = _MOST_IDS * (_DECLARED_TIMES if declared else 1)
    _require(len(buildings) + len(via) <= most, f"it names more than {most:,} members")
    _require(len(set(buildings)) == len(buildings), "it counts a building twice")
    if not all(map(is_id, buildings + via)):
        raise RejectedMessageError("malformed", "it names a member by an id that is not valid")
    return buildings, via


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise RejectedMessageError("absurd", otherwise)
