"""What must hold of a `Region`: some things at every moment, and the rest once its faults stop."""

import itertools
import json
from collections import defaultdict
from datetime import datetime

import pytest

from flexedge.fleet.ledger.entries import WANTED
from flexedge.fleet.members.reports import CLOCK_SKEW_S
from flexedge.messages.topics import topic_of
from support import zone_promises
from support.region import ABOVE, FLEETS, SITES, TICK_S
from support.sites import HOUR

#: Long enough for a delayed message to arrive, and for a few retries in each tier.
RECOVERY_S = HOUR


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def no_hour_is_sold_twice(region):
    for name in (name for name in FLEETS if region.machines[name].daemon):
        for site, spans in region.ledger(name).spans(0).items():
            for (_, end), (start, _) in itertools.pairwise(sorted(spans)):
                assert end <= start, f"{name} has sold {site} twice: {spans}"


def no_offset_outlives_its_event(region):
    for site in SITES:
        control, machine = region.control(site), region.machines[site]
        if control["offset_c"] and machine.daemon:
            running = [e.id for e in region.bookings(site).coming(machine.clock.now())]
            assert control["event"] in running[:1], f"{site} has left its offset on"


def each_event_is_held_or_reported_short(region):
    for name in FLEETS:
        status = region.last(name, "status")
        if "clock_behind" in status["flags"]:
            continue
        for entry in region.ledger(name).called():
            if entry.record.cancelled or entry.event.end_s <= region.now + 3 * TICK_S:
                continue
            listed = [one["id"] for one in status["events"]]
            assert entry.key in (*listed, *status["short_events"]), f"{name} is silent on {entry}"
            for site, member in entry.members.items():
                if member.state == "booked" and member.end > region.now + 3 * TICK_S:
                    terms = member.start, member.end, member.setpoint_change_c
                    assert _held(region, site).get(entry.key) == terms, f"{site} lacks {entry.key}"
            booked = [member for member in entry.members.values() if member.state == "booked"]
            assert booked or entry.key in status["short_events"]


def nothing_is_held_that_was_called_off(region):
    for site, above in ABOVE.items():
        if any("clock_behind" in region.last(name, "status")["flags"] for name in (site, above)):
            continue
        for id_, (_, end, _) in _held(region, site).items():
            entry = region.ledger(above).events.get(id_)
            if entry and end > region.now + 3 * TICK_S:
                member = entry.members[site]
                assert entry.wants(member, region.now), f"{site} still holds {id_}"


def no_booked_hour_is_on_offer(region):
    for site in SITES:
        capacity = region.last(site, "capacity")
        for event in region.bookings(site).coming(region.now) if capacity else ():
            for offer in capacity["offers"]:
                for place, kw in enumerate(offer["median_kw"]):
                    start = seconds(capacity["start"]) + place * capacity["step_s"]
                    overlaps = start < event.end_s and event.start_s < start + offer["duration_s"]
                    assert not (overlaps and kw), f"{site} offers the hours of {event.id}"


def each_result_is_counted_once(region):
    for name in FLEETS:
        broker = region.brokers[name]
        sent, lost = _results(broker.log), _results([*broker.lost, *filter(_is_early, broker.log)])
        for entry in region.ledger(name).called():
            kwh = 0.0
            for site, member in entry.members.items():
                own = [r for r in sent[site, entry.key] if seconds(r["start"]) == member.start]
                if member.result is None:
                    arrived = [result for result in own if result not in lost[site, entry.key]]
                    assert not (arrived and entry.awaits(member)), f"{name} lost {site}'s result"
                    continue
                assert member.result.delivered_kw in [
                    pytest.approx(result["delivered_kw"], abs=0.01) for result in own
                ]
                sign = 1 if member.result.direction == entry.request.direction else -1
                ran_s = max(min(member.result.end, entry.ran_until) - member.start, 0)
                kwh += sign * (member.result.delivered_kw or 0) * ran_s / HOUR
            total = entry.summary.settlement
            assert ((total and total.delivered_kwh) or 0) == pytest.approx(kwh, abs=0.01)
            served = any(m.result for m in entry.members.values() if m.state in WANTED)
            if entry.origin == "topic" and served and not entry.summary.awaited:
                assert sent[name, entry.key], f"{name} did not report {entry.key}"
            assert len(sent[name, entry.key]) <= 1, f"{name} reported {entry.key} twice"


def _held(region, name):
    if name in SITES:
        return {event.id: event.terms for event in region.bookings(name).coming(region.now)}
    entries = region.machines[name].core.coordinator.open_events(region.now)
    return {entry.key: entry.event.terms for entry in entries}


def _is_early(packet):
    """A result from before its own end comes from a wrong clock, and is rightly set aside."""
    is_result = packet.topic.endswith("/result")
    return is_result and packet.sent < seconds(json.loads(packet.body)["end"]) - CLOCK_SKEW_S


def _results(packets):
    """By sender and event id, the different results."""
    results = defaultdict(list)
    for topic, body in dict.fromkeys(packet[:2] for packet in packets):
        if topic.endswith("/result"):
            result = json.loads(body)
            assert topic == topic_of(result["site"], "result")
            results[result["site"], result["id"]].append(result)
    return results


def watch(region):
    """Check at every tick what must always hold."""
    always = (no_hour_is_sold_twice, no_offset_outlives_its_event)
    region.watchers += [lambda check=check: check(region) for check in always]
    zone_promises.ZoneWatch(region)
    return region


def recover(region):
    """Stop the faults, and check the bookings."""
    region.heal()
    region.run(RECOVERY_S)
    each_event_is_held_or_reported_short(region)
    nothing_is_held_that_was_called_off(region)
    no_booked_hour_is_on_offer(region)
    zone_promises.a_warm_zone_is_released(region)


def finish(region):
    """Recover, run until every event is over and reported, and check the rest."""
    recover(region)
    ends = [e.last_end for name in FLEETS for e in region.ledger(name).called()]
    ends += [event.end_s for site in SITES for event in region.bookings(site).events()]
    region.run(int(max([region.now, *ends]) - region.now) + TICK_S)
    assert [region.control(site)["offset_c"] for site in SITES] == [0] * len(SITES)
    region.run(HOUR + 5 * TICK_S)
    each_result_is_counted_once(region)
    zone_promises.every_zone_is_back_or_flagged(region)
