"""The aggregator's core: takes its members' MQTT messages, and returns the fleet's."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from flexedge import __version__
from flexedge.config.fleet import FleetConfig
from flexedge.fleet.baseline.total import FleetForecaster
from flexedge.fleet.capacity.error_model import OfferErrorModel
from flexedge.fleet.capacity.total import Spans, sum_offers, usual_mode
from flexedge.fleet.coordinator import EventCoordinator
from flexedge.fleet.ledger.results import deliveries, gathered
from flexedge.fleet.members.guidance import make_guidance
from flexedge.fleet.members.registry import CountedMembers, MemberRegistry
from flexedge.fleet.publishing import PublishScheduler
from flexedge.messages.common import SeriesHead, bounds_by_level, level_key, number, numbers
from flexedge.messages.fleet import FleetBaseline, FleetCapacity, FleetStatus
from flexedge.messages.guidance import Guidance
from flexedge.messages.topics import Incoming, Outgoing, topic_of
from flexedge.signals import Step
from flexedge.state import Stateful
from flexedge.stats.quantiles import LEVELS, MEDIAN
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import utc

MEMBER_TOPICS = ("status", "baseline", "capacity", "profile", "result")
# The fleet raises a flag once this share of its buildings has raised it.
_FLAG_SHARE = 0.25
_EVENTS_TO_LEARN = 5


class Aggregator:
    """The `Core` of a fleet."""

    history_s = 0

    def __init__(self, config: FleetConfig) -> None:
        self.id = config.fleet.id
        self.config = config
        self.registry = MemberRegistry(config.fleet)
        self.grid = config.grid
        self._calendar = Calendar(config.zone)
        self._forecaster = FleetForecaster(self.grid, self._calendar, config.period_s)
        self._error_model = OfferErrorModel()
        self.coordinator = EventCoordinator(config.fleet, self.registry)
        self.ledger = self.coordinator.ledger
        self._scheduler = PublishScheduler(self.grid.step_s)
        self._event_topic = topic_of(self.id, "event")
        #: What the last total and the last status showed of the events.
        self._booked: dict[str, Spans] = {}
        self._events_version = 0, 0
        self._events_shown: object = None
        self._step: int | None = None
        self._period: int | None = None
        #: The members in the published totals, and when the first of their messages expires.
        self._offering, self._forecasting = CountedMembers(), CountedMembers()
        self._first_expiry = math.inf
        self._guidance: Guidance | None = None
        self._messages = 0

    def local_topics(self) -> list[str]:
        return [*(topic_of("+", kind) for kind in MEMBER_TOPICS), self._event_topic]

    def uplink_topics(self) -> list[str]:
        return [self._event_topic]

    def receive(self, message: Incoming) -> None:
        own = (self.id, "event") if message.topic == self._event_topic else None
        sender = own or self.registry.sender(message.topic)
        if sender is None:
            return
        site, kind = sender
        self._messages += 1
        if not own and kind != "result":
            self._take_report(site, kind, message)
        if own or kind in ("status", "result"):
            self.coordinator.receive(message)

    def receive_untimed(self, message: Incoming) -> None:
        """A fleet acts on nothing while its clock is wrong."""

    def control(self, now: float, faults: Collection[str]) -> list[Outgoing]:
        return []

    def stand_down(self, now: float, faults: Collection[str]) -> list[Outgoing]:
        """Members carry out their own events, so there is nothing to put back."""
        return []

    def advance(self, now: float, all_in: bool = False) -> list[Outgoing]:
        """What is due. With `all_in`, as in a replay, no message up to `now` is still to come."""
        self.coordinator.planner.records = self._error_model.predict()
        messages = self.coordinator.advance(now, all_in)
        messages += self.coordinator.results(now, self._noise_correlation())
        events_changed = self._notice_events(now)
        new_step = self.grid.floor(now) != self._step
        if new_step:
            self._begin_step(now)
        if now >= self._first_expiry:
            self._notice_expiries(now)
        due = self._scheduler.is_due(now, all_in)
        if due:
            messages += self._series(now)
        return [*messages, self.status(now)] if new_step or due or events_changed else messages

    def status(self, now: float, online: bool = True, flags: Sequence[str] = ()) -> Outgoing:
        count = self.registry.count_offers(now)
        far = self._forecaster.far
        coverage = zip(LEVELS, far.coverage(), strict=True)
        events = self.coordinator
        short = {e.key: e.summary.shortfall_kw for e in events.open_events(now) if e.is_short}
        raised = {"no_members": not count.counted, "event_short": bool(short)}
        status = FleetStatus(
            site=self.id,
            issued=utc(int(now)),
            online=online,
            version=__version__,
            flags=sorted({*flags, *(flag for flag, is_up in raised.items() if is_up)}),
            events=events.bookings(now),
            events_heard=events.events_heard,
            refusals=events.events_refused,
            refused_events=list(events.refusals),
            short_events=short,
            readings=self._messages,
            skipped=dict(self.registry.skipped),
            coverage={level_key(level): number(share) for level, share in coverage},
            members=list(count.counted),
            sites=count.sites,
            absent=count.absent,
            set_aside=dict(self.registry.faults),
            correlation=number(far.mean_correlation) if far.calibrated else None,
        )
        return Outgoing(topic_of(self.id, "status"), status)

    def parts(self) -> dict[str, Stateful]:
        return {
            "fleet_roster": self.registry,
            "fleet_baselines": self._forecaster,
            "fleet_records": self._error_model,
            "fleet_events": self.coordinator,
        }

    def resume(self, steps: Iterable[Step]) -> None:
        """A fleet has no steps of its own."""

    def drain_steps(self) -> list[Step]:
        return []

    def _take_report(self, site: str, kind: str, message: Incoming) -> None:
        before, capacity = self._standing(site, message.arrival), None
        if member := self.registry.members.get(site):
            capacity = member.capacity
        if loads := self.registry.take(message):
            self._forecaster.take(site, loads)
        member = self.registry.members.get(site)
        if self._standing(site, message.arrival) != before:
            self._scheduler.changed(site, message.arrival)
            self.coordinator.offers_changed()
        elif member and member.capacity is not capacity:
            self.coordinator.offers_changed()
            self._scheduler.offered(site, message.arrival)

    def _standing(self, site: str, now: float) -> list[tuple[str, ...] | None]:
        """The buildings behind a member's capacity and baseline; None for one that is not valid."""
        member = self.registry.members.get(site)
        if member is None or not member.online:
            return [None, None]
        reports = (member.capacity, member.baseline)
        return [r.head.buildings if r and r.head.expires > now else None for r in reports]

    def _begin_step(self, now: float) -> None:
        self._step = start = self.grid.floor(now)
        self.registry.forget_inactive(now)
        self._forecaster.keep_only(self.registry.members)
        self.ledger.tidy(now, self.config.storage.keep_days)
        self._learn(now)
        period = self._calendar.period_start(start, self.config.period_s)
        if period != self._period:
            self._period = period
            heads = self.registry.count_offers(now).counted.items()
            due = [name for name, head in heads if head.start + head.period_s <= start]
            self._scheduler.begin_period(now, due)

    def _notice_events(self, now: float) -> bool:
        """Take newly booked hours out of the total. Returns whether `status` has news of events."""
        events, shown = self.coordinator, self._events_shown
        if events.has_advanced(now) and events.version != self._events_version:
            self._events_version, booked = events.version, events.booked_spans(now)
            if booked != _unexpired(self._booked, now):
                self._scheduler.changed(self.id, now)
            self._booked = booked
        entries = [(e.record, e.answered, e.summary) for e in self.ledger.called()]
        self._events_shown = entries, events.events_heard
        return shown is not None and self._events_shown != shown

    def _notice_expiries(self, now: float) -> None:
        """Republish if a counted member has dropped out. It may have renewed its messages since."""
        counts = self.registry.count_offers(now), self.registry.count_baselines(now)
        for published, current in zip((self._offering, self._forecasting), counts, strict=True):
            for gone in published.counted.keys() - current.counted.keys():
                self._scheduler.changed(gone, now)
        self._first_expiry = _first_expiry(counts)

    def _learn(self, now: float) -> None:
        periods = (head.period_s for head in self._forecasting.counted.values())
        self._forecaster.learn(now, max(periods, default=24 * HOUR_S) + 2 * HOUR_S)
        model, members = self._error_model, len(self.registry.members)
        events = dict(gathered(self.ledger, now))
        for key in [*events, *model.unlearned]:
            if not model.has_learned(key):
                model.learn(
                    key, deliveries(events.get(key, [])), now, members, self._noise_correlation()
                )

    def _noise_correlation(self) -> float:
        """How members' errors in measured delivery correlate: like their short-lead forecasts'."""
        near = self._forecaster.near
        return min(max(near.mean_correlation, 0.0), 1.0) if near.calibrated else 0.0

    def _series(self, now: float) -> list[Outgoing]:
        self._learn(now)
        self._offering = self.registry.count_offers(now)
        self.coordinator.counted_elsewhere = {
            site
            for site, why in self._offering.absent.items()
            if why in ("counted_elsewhere", "loop")
        }
        self._forecasting = self.registry.count_baselines(now)
        self._first_expiry = _first_expiry([self._offering, self._forecasting])
        self._scheduler.published(now, len(self.registry.members))
        on_uplink = self.config.publish.baseline_on_uplink
        topic = topic_of(self.id, "baseline")
        return [
            Outgoing(topic, self._baseline(now), route="both" if on_uplink else "local"),
            Outgoing(topic_of(self.id, "capacity"), self._capacity(now)),
            *self._guide(now),
        ]

    def _capacity(self, now: float) -> FleetCapacity:
        reports = self.registry.capacities(self._offering)
        records = self._error_model.predict()
        learned = any(record.events >= _EVENTS_TO_LEARN for record in records)
        return FleetCapacity(
            **self._head(now, self._offering, [] if learned else ["few_events"]),
            **dict(self._offering.membership()),
            mode=usual_mode(reports.values()),
            offers=sum_offers(
                reports, self._booked, self.grid.floor(now), records, self.config.fleet
            ),
            records=records,
        )

    def _baseline(self, now: float) -> FleetBaseline:
        reports = self.registry.baselines(self._forecasting)
        total = self._forecaster.predict(reports, self.grid.floor(now))
        signals = {report.signal for report in reports.values()}
        flags = [*total.flags, *(["mixed_signals"] if len(signals) > 1 else [])]
        if self._forecasting.votes < self._offering.votes:
            flags.append("missing_baselines")
        lower, upper = bounds_by_level(total.table, LEVELS)
        return FleetBaseline(
            **self._head(now, self._forecasting, flags),
            **dict(self._forecasting.membership()),
            signal="hvac_kw" if signals == {"hvac_kw"} else "total_kw",
            median_kw=numbers(total.table[:, MEDIAN]),
            lower_kw=lower,
            upper_kw=upper,
            ranks=total.ranks,
        )

    def _head(self, now: float, count: CountedMembers, flags: Sequence[str]) -> SeriesHead:
        raised: Counter[str] = Counter()
        for head in count.counted.values():
            for flag in set(head.flags):
                raised[flag] += head.votes
        enough = _FLAG_SHARE * count.votes
        common = [flag for flag, sites in raised.items() if sites >= enough]
        return SeriesHead(
            site=self.id,
            issued=utc(int(now)),
            start=utc(self.grid.floor(now)),
            step_s=self.grid.step_s,
            expires=utc(int(now) + 2 * self.config.period_s),
            flags=sorted({*flags, *common, *([] if count.counted else ["no_members"])}),
        )

    def _guide(self, now: float) -> list[Outgoing]:
        """Every site gets a copy, so guidance goes out only when it has changed, at most hourly."""
        last = self._guidance
        if last and now < last.issued.timestamp() + HOUR_S:
            return []
        profiles = {name: m.profile for name, m in self.registry.members.items() if m.profile}
        guidance = make_guidance(self.id, profiles, int(now))
        if not profiles or (last and guidance.model_copy(update={"issued": last.issued}) == last):
            return []
        self._guidance = guidance
        return [Outgoing(topic_of(self.id, "guidance"), guidance, route="local")]


def _unexpired(booked: Mapping[str, Spans], now: float) -> dict[str, Spans]:
    kept = {site: tuple(span for span in spans if span[1] > now) for site, spans in booked.items()}
    return {site: spans for site, spans in kept.items() if spans}


def _first_expiry(counts: Iterable[CountedMembers]) -> float:
    return min((h.expires for c in counts for h in c.counted.values()), default=math.inf)
