"""A snapshot for Prometheus. A figure that is not known is left out, never given as zero."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flexedge import __version__
from flexedge.messages.fleet import Absence, FleetStatus
from flexedge.messages.status import Status
from flexedge.ui.flags import FLAGS
from flexedge.ui.latest import element_at
from flexedge.ui.snapshot import Snapshot

HEADERS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}

_PROCESS = ProcessCollector(namespace="flexedge", registry=None)
_OFFER = ("direction", "step_c", "duration_s")

#: By a tuple of the values of their labels.
_Samples = Mapping[Any, float | None]


def render(snapshot: Snapshot, healthy: bool) -> bytes:
    return generate_latest(_Metrics(snapshot, healthy))


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot, healthy: bool) -> None:
        self._snapshot = snapshot
        self._healthy = healthy

    def collect(self) -> Iterable[Metric]:
        status = self._snapshot.latest.status
        families = [*self._condition(), *self._series(), *self._events()]
        if status:
            families += self._status(status)
        if isinstance(status, FleetStatus):
            families += self._fleet(status)
        return [*(family for family in families if family.samples), *_PROCESS.collect()]

    def _condition(self) -> Iterator[Metric]:
        latest = self._snapshot.latest
        model = (latest.status.model if latest.status else None) or ""
        about = {(__version__, model): 1}
        yield self._gauge("info", "The release and the model.", about, ["version", "model"])
        yield self._gauge("healthy", "Whether the daemon's core is working.", self._healthy)
        yield self._gauge("problems", "Flags that need a person.", len(latest.problems()))
        # Only known flags: a fleet's members could otherwise make up any number of series.
        raised = {flag.name for flag in latest.flags()}
        flags = {(name,): name in raised for name in FLAGS}
        yield self._gauge("flag", "Whether a flag is raised.", flags, ["flag"])

    def _series(self) -> Iterator[Metric]:
        latest, now = self._snapshot.latest, self._snapshot.now
        likely: dict[tuple[str, ...], float | None] = {}
        least, most = dict(likely), dict(likely)
        if capacity := latest.capacity:
            for offer in capacity.offers:
                key = (offer.direction, f"{offer.step_c:g}", str(offer.duration_s))
                likely[key] = element_at(capacity, offer.median_kw, now)
                for level in offer.min_kw:
                    least[*key, level] = element_at(capacity, offer.min_kw[level], now)
                    most[*key, level] = element_at(capacity, offer.max_kw[level], now)
            issued = capacity.issued.timestamp()
            yield self._gauge("offer_issued_timestamp_seconds", "When offers were made.", issued)
        bounded = [*_OFFER, "confidence"]
        yield self._gauge("offer_median_kw", "The likely kW for a start now.", likely, _OFFER)
        yield self._gauge("offer_min_kw", "The least kW for a start now.", least, bounded)
        yield self._gauge("offer_max_kw", "The most kW for a start now.", most, bounded)
        next_kw = latest.next_hour_kw(now)
        yield self._gauge("next_hour_kw", "The load forecast for the next hour.", next_kw)
        if envelope := latest.envelope:
            yield self._gauge("battery_state", "The battery state, 0 to 1.", envelope.state)
        if profile := latest.profile:
            yield self._gauge("hplrb", "The record in past events.", profile.hplrb.score)
            yield self._gauge("cplrp", "The flexible share of the load.", profile.cplrp.score)

    def _events(self) -> Iterator[Metric]:
        now, events = self._snapshot.now, self._snapshot.events
        if not self._snapshot.is_fleet:
            running = any(event.start <= now < event.end for event in events)
            yield self._gauge("event_running", "Whether an event is under way.", running)
        last = next((event for event in reversed(events) if event.is_verified), None)
        if last:
            likely_kw = last.promised.median_kw if last.promised else None
            yield self._gauge("last_event_promised_kw", "Its likely kW as offered.", likely_kw)
            yield self._gauge("last_event_delivered_kw", "Its kW as measured.", last.delivered_kw)

    def _status(self, status: Status) -> Iterator[Metric]:
        held = {(level,): share for level, share in status.coverage.items()}
        meaning = "How often the load fell inside its forecast range."
        yield self._gauge("coverage_ratio", meaning, held, ["confidence"])
        yield self._gauge("skill_ratio", "The share of a plain mean's error avoided.", status.skill)
        ages = {
            (str(number), report.signal): report.age_s
            for number, report in enumerate(status.inputs, 1)
        }
        meaning = "The age of an input's last reading."
        yield self._gauge("input_age_seconds", meaning, ages, ["input", "signal"])
        taken = CounterMetricFamily("flexedge_readings", "Readings taken.", labels=["site"])
        taken.add_metric([self._snapshot.id], status.readings)
        yield taken
        labels = ["site", "reason"]
        skipped = CounterMetricFamily("flexedge_skipped", "Readings not taken.", labels=labels)
        for reason, count in status.skipped.items():
            skipped.add_metric([self._snapshot.id, reason], count)
        yield skipped

    def _fleet(self, status: FleetStatus) -> Iterator[Metric]:
        yield self._gauge("members", "Members in the total.", len(status.members))
        yield self._gauge("buildings", "Buildings in the total, through all tiers.", status.sites)
        counts = Counter(status.absent.values())
        absent = {(reason,): counts[reason] for reason in get_args(Absence)}
        yield self._gauge("members_absent", "Members left out.", absent, ["reason"])

    def _gauge(
        self, name: str, meaning: str, values: _Samples | float | None, labels: Sequence[str] = ()
    ) -> Metric:
        family = GaugeMetricFamily(f"flexedge_{name}", meaning, labels=["site", *labels])
        for key, value in (values if isinstance(values, Mapping) else {(): values}).items():
            if value is not None:
                family.add_metric([self._snapshot.id, *key], value)
        return family
