"""The fleet's members, their latest accepted messages, and which of them count in a total."""

import fnmatch
import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from flexedge.config.fleet import FleetSettings
from flexedge.fleet.members.bounds import trim_offers, wild_baselines
from flexedge.fleet.members.member import Member, PastLoads, RecentPeak, past_loads
from flexedge.fleet.members.profiles import read_profile
from flexedge.fleet.members.reports import (
    SMALL_SITE_KW,
    BaselineReport,
    CapacityReport,
    RejectedMessageError,
    ReportHeader,
    check_size,
    is_id,
    parse,
    read_baseline,
    read_capacity,
)
from flexedge.fleet.members.tiers import Claims, allowances, claimed_kw, listed
from flexedge.messages.common import Payload
from flexedge.messages.fleet import Absence, Membership
from flexedge.messages.profile import Potential
from flexedge.messages.topics import PREFIX, Incoming
from flexedge.state import State
from flexedge.timeline.grid import DAY_S

log = logging.getLogger(__name__)

POTENTIALS: tuple[Potential, ...] = get_args(Potential)
_FORGET_S = 30 * DAY_S
_MOST_FAULTS = 1000
# A message is rejected if its kW jump by more than this factor. Watts sent as kilowatts are a
# factor of 1,000; a plant that leaves standby may reach 100.
_LARGEST_JUMP = 200
# A building can shed more than its net load, if it has its own generation.
_SHED_PER_LOAD = 5
_SHEDS_TOO_MUCH = "it offers to shed many times its own baseline"
# A result repeats the bounds of its offer, which may be far above the load.
_PROMISE_PER_LOAD = 25

_Report = CapacityReport | BaselineReport


class _Presence(Payload):
    online: bool


@dataclass
class CountedMembers:
    """The members that one total may add, so that no building is in it twice."""

    counted: dict[str, ReportHeader] = field(default_factory=dict)
    absent: dict[str, Absence] = field(default_factory=dict)
    #: The offers of counted members, where some of their starts had to be left out.
    trimmed: dict[str, CapacityReport] = field(default_factory=dict)

    def leave_out(self, name: str, why: Absence) -> None:
        del self.counted[name]
        self.absent[name] = why

    @property
    def votes(self) -> int:
        return sum(head.votes for head in self.counted.values())

    @property
    def sites(self) -> int:
        return sum(head.sites for head in self.counted.values())

    def membership(self) -> Membership:
        tiers = listed(self.counted)
        return Membership(
            members=list(self.counted),
            nested={name: list(head.buildings) for name, head in tiers.items()},
            via=sorted({below for name, head in tiers.items() for below in (name, *head.via)}),
        )


class MemberRegistry:
    """Offers are not stored: they are retained, so the broker sends them again after a restart."""

    def __init__(self, settings: FleetSettings) -> None:
        self.members: dict[str, Member] = {}
        self.skipped: Counter[str] = Counter()
        self._settings = settings
        self._allowed = _matcher(settings.members)
        self._declared = _matcher(settings.aggregators or ())
        #: Aggregators that need no declaration, since they counted before there was any.
        self._inherited: set[str] = set()
        self._claims = Claims()
        self._faults: dict[str, str] = {}
        self._fault_times: dict[str, float] = {}
        #: By kind of total, the faults that show only beside other messages. Each count finds them
        #: anew, so that the order of arrival does not matter.
        self._verdicts: dict[str, dict[str, str]] = {"capacity": {}, "baseline": {}}

    @property
    def faults(self) -> dict[str, str]:
        """By `member/topic`, why a message is set aside."""
        faults = self._verdicts["capacity"] | self._verdicts["baseline"] | self._faults
        return dict(itertools.islice(faults.items(), _MOST_FAULTS))

    def follow(self, total: Membership) -> None:
        """Settle overlaps as a running aggregator has. Call it before taking any message."""
        self._claims.since = dict.fromkeys(total.members, 0.0)
        self._inherited = set(total.nested)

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
        self._faults.pop(f"{site}/{kind}", None)
        return loads

    def set_aside(self, site: str, kind: str, fault: RejectedMessageError, now: float) -> None:
        self.skipped[fault.kind] += 1
        source = f"{site if is_id(site) else '?'}/{kind}"
        if source not in self._faults:
            if len(self._faults) >= _MOST_FAULTS:
                return
            log.warning("set aside a message from %r: %r", f"{site[:64]}/{kind}", str(fault))
        self._faults[source], self._fault_times[source] = str(fault), now

    def count_offers(self, now: float) -> CountedMembers:
        held = {name: member.capacity for name, member in self.members.items()}
        loads_kw, faults = {}, self._outsized(held)
        for name, report in held.items():
            if report and (kw := self.members[name].load_kw(report.head.sites, report.head.issued)):
                loads_kw[name] = kw
                if _sheds_too_much(report, kw):
                    faults[name] = _SHEDS_TOO_MUCH
        count = self._count("capacity", held, faults, now)
        verdicts = {f"{name}/capacity": fault for name, fault in faults.items()}
        for name, (rest, fault) in trim_offers(self.capacities(count), loads_kw).items():
            if fault and not rest:
                count.leave_out(name, "no_offer")
            else:
                count.trimmed[name] = rest
            if fault:
                verdicts[f"{name}/{'offers' if rest else 'capacity'}"] = fault
        self._note("capacity", verdicts)
        return count

    def count_baselines(self, now: float) -> CountedMembers:
        held = {name: member.baseline for name, member in self.members.items()}
        faults = self._outsized(held)
        count = self._count("baseline", held, faults, now)
        for name, fault in wild_baselines(self.baselines(count)).items():
            count.leave_out(name, "no_offer")
            faults[name] = fault
        self._note("baseline", {f"{name}/baseline": fault for name, fault in faults.items()})
        return count

    def capacities(self, count: CountedMembers) -> dict[str, CapacityReport]:
        reports = ((n, count.trimmed.get(n, self.members[n].capacity)) for n in count.counted)
        return {name: report for name, report in reports if report}

    def baselines(self, count: CountedMembers) -> dict[str, BaselineReport]:
        return {name: report for name in count.counted if (report := self.members[name].baseline)}

    def limit_kw(self, site: str) -> float:
        """The most kW that a member's result may report without being rejected."""
        member, limit_kw = self.members.get(site), self._settings.max_site_kw
        if member is None:
            return limit_kw
        offers = member.capacity
        sites = offers.head.sites if offers else 1
        if offers and offers.head.declared:
            limit_kw *= sites
        elif offers and sites > 1:
            held = {name: other.capacity for name, other in self.members.items()}
            if site not in self._outsized(held):
                limit_kw = max(limit_kw, 2 * offers.peak_kw)
        if load_kw := member.load_kw(sites, member.heard):
            promised_kw = 2 * sites * member.offer.lately(member.heard)
            by_load = np.clip(promised_kw, _SHED_PER_LOAD * load_kw, _PROMISE_PER_LOAD * load_kw)
            return min(limit_kw, float(by_load))
        return limit_kw

    def forget_inactive(self, now: float) -> None:
        self.members = {n: m for n, m in self.members.items() if m.heard > now - _FORGET_S}
        self._claims.since = {n: t for n, t in self._claims.since.items() if n in self.members}
        self._fault_times = {s: t for s, t in self._fault_times.items() if t > now - DAY_S}
        self._faults = {s: text for s, text in self._faults.items() if s in self._fault_times}

    def _take(self, site: str, kind: str, message: Incoming) -> PastLoads | None:
        member = self.members.get(site)
        if not message.payload:
            # An empty message withdraws a series. An empty status removes the member.
            if kind == "status":
                self.members.pop(site, None)
            elif member:
                setattr(member, kind, None)
            if kind != "profile":
                self._claims.since.pop(site, None)
            return None
        member = member or _newcomer(site, message.arrival)
        body, now, loads = message.payload, message.arrival, None
        declared = self._is_trusted(site)
        check_size(body, declared)
        if kind == "status":
            # A last will is stamped at connect time, so statuses are ordered by arrival instead.
            member.online = parse(_Presence, site, body).online
        elif kind == "profile":
            member.profile = read_profile(site, body, now)
        elif kind == "capacity":
            capacity = read_capacity(site, body, now, declared)
            if capacity.offers and not capacity.head.names:
                self._inherited.discard(site)
            load_kw = member.load_kw(capacity.head.sites, capacity.head.issued)
            if load_kw and _sheds_too_much(capacity, load_kw):
                raise RejectedMessageError("absurd", _SHEDS_TOO_MUCH)
            if self._is_news(site, member, capacity, member.capacity):
                member.capacity = capacity
        else:
            baseline, ranks = read_baseline(site, body, now, declared)
            if self._is_news(site, member, baseline, member.baseline):
                loads = past_loads(member.baseline, baseline, ranks)
                member.baseline = baseline
        member.heard = now
        self.members[site] = member
        return loads

    def _is_trusted(self, site: str) -> bool:
        if self._settings.aggregators is None:
            return site in self._inherited
        return bool(self._declared.match(site))

    def _is_news(self, site: str, member: Member, report: _Report, held: _Report | None) -> bool:
        """Whether a report should replace the one held. Raises if its kW are implausible."""
        issued, each_kw = report.head.issued, report.peak_kw / report.head.sites
        if held is not None and issued < held.head.issued:
            return False
        names = report.head.names
        if names and not report.head.declared and self._settings.aggregators is not None:
            raise RejectedMessageError("absurd", "it names members but is not in fleet.aggregators")
        if each_kw > self._settings.max_site_kw:
            raise RejectedMessageError("absurd", f"{each_kw:,.0f} kW is over fleet.max_site_kw")
        is_load = isinstance(report, BaselineReport)
        usual_kw = max(member.load.lately(issued), 0 if is_load else member.offer.lately(issued))
        if usual_kw and each_kw > _LARGEST_JUMP * max(usual_kw, SMALL_SITE_KW):
            jump = f"{each_kw:,.0f} kW after {usual_kw:,.0f} kW"
            raise RejectedMessageError("absurd", f"{jump}; check its units")
        (member.load if is_load else member.offer).note(each_kw, issued)
        # After a restart nothing is held, and what an aggregator names is not new.
        before = [r.head.names for r in (member.capacity, member.baseline) if r is not None]
        if names and before and names not in before:
            self._claims.renamed(site, sum(before, ()), names)
        return True

    def _outsized(self, reports: Mapping[str, _Report | None]) -> dict[str, str]:
        """The undeclared aggregators that claim too many kW, each with the reason."""
        tiers = {name: r for name, r in reports.items() if r and r.head.buildings}
        claims = {name: claimed_kw(report) for name, report in tiers.items()}
        most = allowances(claims, self._settings.max_site_kw)
        return {
            name: f"{tiers[name].peak_kw:,.0f} kW is over fleet.max_site_kw; "
            "if it is an aggregator of yours, add it to fleet.aggregators"
            for name, kw in claims.items()
            if kw > most[name] and not tiers[name].head.declared
        }

    def _note(self, kind: str, verdicts: dict[str, str]) -> None:
        for source in verdicts.keys() - self._verdicts[kind].keys():
            self.skipped["absurd"] += 1
            log.warning("set aside a message from %r: %r", source, verdicts[source])
        self._verdicts[kind] = verdicts

    def _count(
        self,
        kind: str,
        reports: Mapping[str, _Report | None],
        faults: Mapping[str, str],
        now: float,
    ) -> CountedMembers:
        count = CountedMembers()
        for name, report in sorted(reports.items()):
            if not self.members[name].online:
                count.absent[name] = "offline"
            elif not report or name in faults:
                count.absent[name] = "no_offer"
            elif report.head.expires <= now or _has_run_out(report, now):
                count.absent[name] = "expired"
            elif self._settings.id in report.head.names:
                count.absent[name] = "loop"
            else:
                count.counted[name] = report.head
        tiers = {name: head for name, head in count.counted.items() if head.buildings}
        # An aggregator whose buildings all report to us directly adds nothing, and may not yet
        # know that one has left.
        adding = {
            name: head
            for name, head in tiers.items()
            if not all(
                site != name and self._is_direct(site, head.issued - head.period_s)
                for site in head.buildings
            )
        }
        heard = count.counted.keys() - (tiers.keys() - adding.keys())
        winners = self._claims.settle(kind, adding, heard, now)
        below = {site for name in winners for site in tiers[name].names if site != name}
        for name in sorted((tiers.keys() - winners) | (below & heard)):
            count.leave_out(name, "counted_elsewhere")
        return count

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
        return {
            "version": 1,
            "ids": list(self.members),
            "rows": np.array(rows, dtype=float),
            "tiers": list(self._claims.since.items()),
            "inherited": sorted(self._inherited & self.members.keys()),
        }

    def restore(self, state: State) -> None:
        self.members = {
            name: Member(row[0], bool(row[1]), RecentPeak(*row[2:4]), RecentPeak(*row[4:]))
            for name, row in zip(state["ids"], state["rows"].tolist(), strict=True)
        }
        self._claims.since = dict(state.get("tiers", ()))
        # Release 0.1.0 did not note which members are aggregators. Their next offers tell.
        self._inherited = set(state["inherited" if "inherited" in state else "ids"])


def _matcher(patterns: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)")


def _newcomer(site: str, now: float) -> Member:
    if not is_id(site):
        raise RejectedMessageError("malformed", "its topic holds no valid site id")
    return Member(now)


def _sheds_too_much(capacity: CapacityReport, load_kw: float) -> bool:
    limit_kw = _SHED_PER_LOAD * load_kw
    return capacity.peak_kw > limit_kw and any(
        product.sheds and offer.extent.top > limit_kw for product, offer in capacity.offers.items()
    )


def _has_run_out(report: _Report, now: float) -> bool:
    return isinstance(report, BaselineReport) and report.ends <= now
