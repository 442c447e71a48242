"""The fleet's members, their latest accepted messages, and which of them count in a total."""

import fnmatch
import logging
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError

from flexedge.arrays import Floats
from flexedge.config.fleet import FleetSettings
from flexedge.fleet.members.reports import (
    CLOCK_SKEW_S,
    BaselineReport,
    CapacityReport,
    RankReport,
    RejectedMessageError,
    ReportHeader,
    parse,
    read_baseline,
    read_capacity,
)
from flexedge.messages.common import Payload
from flexedge.messages.fleet import Absence, Membership
from flexedge.messages.guidance import Effect
from flexedge.messages.profile import Potential, Profile
from flexedge.messages.topics import PREFIX, Incoming, SiteId
from flexedge.state import State
from flexedge.stats.quantiles import MEDIAN
from flexedge.stats.ranks import load_at_ranks
from flexedge.timeline.grid import DAY_S, WEEK_S

log = logging.getLogger(__name__)

POTENTIALS: tuple[Potential, ...] = get_args(Potential)
_FORGET_S = 30 * DAY_S
_MOST_FAULTS = 1000
# A message is rejected if its kW jump by more than this factor. Watts sent as kilowatts are a
# factor of 1,000; a plant that leaves standby may reach 100.
_LARGEST_JUMP = 200
_SMALL_SITE_KW = 5.0
_SITE_ID = TypeAdapter(SiteId)


class _Presence(Payload):
    online: bool


class PastLoads(NamedTuple):
    """A member's past load in kW, recovered from its ranks within its previous baseline."""

    start: int
    step_s: int
    kw: Floats


@dataclass(frozen=True, slots=True)
class ProfileReport:
    start: int
    step_s: int
    expires: float
    hplrb: float | None
    cplrp: float | None
    load_score: Floats
    clcrp: tuple[Potential | None, ...]
    features: dict[str, float]
    effect: Effect | None

    def tag_at(self, time: float) -> Potential | None:
        place = int((time - self.start) // self.step_s)
        return self.clcrp[place] if 0 <= place < len(self.clcrp) else None


@dataclass(slots=True)
class _RecentPeak:
    """Highest accepted kW per building in a member's recent messages; it halves each week."""

    kw: float = 0.0
    time: float = 0.0

    def lately(self, now: float) -> float:
        """The decayed peak; 0 after a week with no accepted message, so a real change gets in."""
        weeks = max(now - self.time, 0) / WEEK_S
        return self.kw * math.pow(0.5, weeks) if weeks < 1 else 0.0

    def note(self, kw: float, now: float) -> None:
        self.kw, self.time = max(self.lately(now), kw), now


@dataclass(slots=True)
class Member:
    heard: float
    online: bool = True
    load: _RecentPeak = field(default_factory=_RecentPeak)
    offer: _RecentPeak = field(default_factory=_RecentPeak)
    capacity: CapacityReport | None = None
    baseline: BaselineReport | None = None
    profile: ProfileReport | None = None


@dataclass
class CountedMembers:
    """The members that one total may add, so that no building is in it twice."""

    counted: dict[str, ReportHeader] = field(default_factory=dict)
    absent: dict[str, Absence] = field(default_factory=dict)

    @property
    def sites(self) -> int:
        return sum(head.sites for head in self.counted.values())

    def membership(self) -> Membership:
        tiers = {name: head for name, head in self.counted.items() if head.buildings}
        return Membership(
            members=list(self.counted),
            nested={name: list(head.buildings) for name, head in tiers.items()},
            via=sorted({below for name, head in tiers.items() for below in (name, *head.via)}),
        )


class MemberRegistry:
    """Offers are not stored: they are retained, so the broker sends them again after a restart."""

    def __init__(self, settings: FleetSettings) -> None:
        self.members: dict[str, Member] = {}
        self.faults: dict[str, str] = {}
        self.skipped: Counter[str] = Counter()
        self._settings = settings
        self._allowed = re.compile("|".join(map(fnmatch.translate, settings.members)))
        self._fault_times: dict[str, float] = {}

    def sender(self, topic: str) -> tuple[str, str] | None:
        """The member and the kind of a topic; None for the fleet's own topics or a non-member's."""
        prefix, _, rest = topic.partition(f"{PREFIX}/")
        site, _, kind = rest.partition("/")
        if prefix or site == self._settings.id or not self._allowed.match(site):
            return None
        return site, kind

    def take(self, message: Incoming) -> PastLoads | None:
        """Accept or reject a member's message, and return any past load that it reports."""
        site, kind = self.sender(message.topic) or ("", "")
        if kind not in ("capacity", "baseline", "profile", "status"):
            return None
        try:
            loads = self._take(site, kind, message)
        except RejectedMessageError as fault:
            self.set_aside(site, kind, fault, message.arrival)
            return None
        self.faults.pop(f"{site}/{kind}", None)
        return loads

    def set_aside(self, site: str, kind: str, fault: RejectedMessageError, now: float) -> None:
        self.skipped[fault.kind] += 1
        source = f"{site[:64]}/{kind}"
        if source not in self.faults:
            if len(self.faults) >= _MOST_FAULTS:
                return
            log.warning("set aside a message from %r: %r", source, str(fault))
        self.faults[source], self._fault_times[source] = str(fault), now

    def count_offers(self, now: float) -> CountedMembers:
        return self._count({n: m.capacity for n, m in self.members.items()}, now)

    def count_baselines(self, now: float) -> CountedMembers:
        return self._count({n: m.baseline for n, m in self.members.items()}, now)

    def capacities(self, count: CountedMembers) -> dict[str, CapacityReport]:
        return {name: report for name in count.counted if (report := self.members[name].capacity)}

    def baselines(self, count: CountedMembers) -> dict[str, BaselineReport]:
        return {name: report for name in count.counted if (report := self.members[name].baseline)}

    def limit_kw(self, site: str) -> float:
        """The most kW that a member's result may report without being rejected."""
        member = self.members.get(site)
        sites = member.capacity.head.sites if member and member.capacity else 1
        return sites * self._settings.max_site_kw

    def forget_inactive(self, now: float) -> None:
        self.members = {n: m for n, m in self.members.items() if m.heard > now - _FORGET_S}
        self._fault_times = {s: t for s, t in self._fault_times.items() if t > now - DAY_S}
        self.faults = {s: text for s, text in self.faults.items() if s in self._fault_times}

    def _take(self, site: str, kind: str, message: Incoming) -> PastLoads | None:
        member = self.members.get(site)
        if not message.payload:
            # An empty message withdraws a series. An empty status removes the member.
            if kind == "status":
                self.members.pop(site, None)
            elif member:
                setattr(member, kind, None)
            return None
        member = member or _newcomer(site, message.arrival)
        body, now, loads = message.payload, message.arrival, None
        if kind == "status":
            # A last will is stamped at connect time, so statuses are ordered by arrival instead.
            member.online = parse(_Presence, site, body).online
        elif kind == "profile":
            member.profile = _read_profile(site, body, now)
        elif kind == "capacity":
            capacity = read_capacity(site, body, now)
            _check_against_load(capacity, member.baseline)
            if self._is_news(member, capacity, member.capacity):
                member.capacity = capacity
        else:
            baseline, ranks = read_baseline(site, body, now)
            if self._is_news(member, baseline, member.baseline):
                loads = _loads(member.baseline, baseline, ranks)
                member.baseline = baseline
        member.heard = now
        self.members[site] = member
        return loads

    def _is_news(
        self,
        member: Member,
        report: CapacityReport | BaselineReport,
        held: CapacityReport | BaselineReport | None,
    ) -> bool:
        """Whether a report should replace the one held. Raises if its kW are implausible."""
        issued, each_kw = report.head.issued, report.peak_kw / report.head.sites
        if held is not None and issued < held.head.issued:
            return False
        if each_kw > self._settings.max_site_kw:
            raise RejectedMessageError("absurd", f"{each_kw:,.0f} kW is over fleet.max_site_kw")
        is_load = isinstance(report, BaselineReport)
        usual_kw = max(member.load.lately(issued), 0 if is_load else member.offer.lately(issued))
        if usual_kw and each_kw > _LARGEST_JUMP * max(usual_kw, _SMALL_SITE_KW):
            jump = f"{each_kw:,.0f} kW after {usual_kw:,.0f} kW"
            raise RejectedMessageError("absurd", f"{jump}; check its units")
        (member.load if is_load else member.offer).note(each_kw, issued)
        return True

    def _count(
        self, reports: Mapping[str, CapacityReport | BaselineReport | None], now: float
    ) -> CountedMembers:
        count, live = CountedMembers(), {}
        for name, report in reports.items():
            if not self.members[name].online:
                count.absent[name] = "offline"
            elif not report:
                count.absent[name] = "no_offer"
            elif report.head.expires <= now:
                count.absent[name] = "expired"
            elif self._settings.id in (*report.head.via, *report.head.buildings):
                count.absent[name] = "loop"
            else:
                live[name] = report.head
        taken: set[str] = set()
        # Members with the most buildings first, so that an overlap loses the fewest. Skip an
        # aggregator whose buildings all report to us directly: it adds nothing, and may not yet
        # know that one has left.
        for name in sorted(live, key=lambda name: (-len(live[name].buildings), name)):
            buildings = live[name].buildings
            since = live[name].issued - live[name].period_s
            echo = bool(buildings) and all(self._is_direct(site, since) for site in buildings)
            if echo or not taken.isdisjoint((name, *buildings)):
                count.absent[name] = "counted_elsewhere"
            else:
                taken.update((name, *buildings, *live[name].via))
                count.counted[name] = live[name]
        return CountedMembers(
            dict(sorted(count.counted.items())), dict(sorted(count.absent.items()))
        )

    def _is_direct(self, site: str, since: float) -> bool:
        """Whether a building's own offers reach us, or did until lately."""
        member = self.members.get(site)
        if member is None or not (member.offer.time or member.load.time):
            return False
        if member.online and member.capacity:
            return member.capacity.head.expires > since
        return member.heard > since and (not member.online or member.baseline is None)

    def state(self) -> State:
        rows = [
            (m.heard, m.online, m.load.kw, m.load.time, m.offer.kw, m.offer.time)
            for m in self.members.values()
        ]
        return {"version": 1, "ids": list(self.members), "rows": np.array(rows, dtype=float)}

    def restore(self, state: State) -> None:
        self.members = {
            name: Member(row[0], bool(row[1]), _RecentPeak(*row[2:4]), _RecentPeak(*row[4:]))
            for name, row in zip(state["ids"], state["rows"].tolist(), strict=True)
        }


def _newcomer(site: str, now: float) -> Member:
    try:
        _SITE_ID.validate_python(site)
    except ValidationError:
        raise RejectedMessageError("malformed", "its topic holds no valid site id") from None
    return Member(now)


def _check_against_load(capacity: CapacityReport, baseline: BaselineReport | None) -> None:
    """Reject an offer to shed many times the baseline, with a margin for on-site generation."""
    if baseline is None or baseline.head.expires <= capacity.head.issued:
        return
    if baseline.head.sites < capacity.head.sites:
        return
    limit_kw = 5 * max(baseline.peak_kw, _SMALL_SITE_KW)
    sheds = (o.table for p, o in capacity.offers.items() if p.direction == "shed")
    if capacity.peak_kw > limit_kw and any((t[:, MEDIAN] > limit_kw).any() for t in sheds):
        raise RejectedMessageError("absurd", "it offers to shed many times its own baseline")


def _loads(
    old: BaselineReport | None, new: BaselineReport, ranks: RankReport | None
) -> PastLoads | None:
    if old is None or ranks is None:
        return None
    start, step_s = old.head.start, old.head.step_s
    if (ranks.start, new.head.step_s, new.signal) != (start, step_s, old.signal):
        return None
    steps = min(len(ranks.values), len(old.table), (new.head.start - start) // step_s)
    if steps <= 0:
        return None
    return PastLoads(start, step_s, load_at_ranks(old.table[:steps], ranks.values[:steps]))


def _read_profile(site: str, body: bytes, now: float) -> ProfileReport:
    profile = parse(Profile, site, body)
    if profile.issued.timestamp() > now + CLOCK_SKEW_S:
        raise RejectedMessageError("absurd", "it was issued in the future; check both clocks")
    scores = np.array(profile.load_score[:24], dtype=float)
    return ProfileReport(
        int(profile.start.timestamp()),
        profile.step_s,
        profile.expires.timestamp(),
        profile.hplrb.score,
        profile.cplrp.score,
        scores[(scores >= 0) & (scores <= 1)],
        tuple(profile.clcrp[:72]),
        profile.features,
        profile.effect,
    )
