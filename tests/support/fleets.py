"""Made-up members' messages, and an aggregator to hand them to."""

import json
from collections import defaultdict
from statistics import NormalDist

import numpy as np

from flexedge.config.fleet import FleetConfig
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.messages.topics import Incoming, topic_of
from flexedge.state import decode, encode
from flexedge.stats.quantiles import NORMAL_SCORES
from flexedge.stats.ranks import as_published, rank
from flexedge.timeline.stamps import iso, utc
from support.sites import DAY, HOUR, MONDAY


def fleet_config(**tables):
    fleet = {"id": "fleet", "timezone": "UTC", "step_min": 60} | tables.pop("fleet", {})
    return FleetConfig.model_validate({"fleet": fleet, **tables})


def bounds(median, sigma, levels):
    """The lower and upper bounds of normal distributions, by level."""
    reach = {f"{level:g}": NormalDist().inv_cdf((1 + level) / 2) * sigma for level in levels}
    return [
        {key: np.round(median + sign * kw, 3).tolist() for key, kw in reach.items()}
        for sign in (-1, 1)
    ]


def head(site, now, step_s=HOUR, period_s=None):
    return {
        "schema": 1,
        "site": site,
        "issued": iso(now),
        "start": iso(now - now % step_s),
        "step_s": step_s,
        "expires": iso(now + 2 * (period_s or step_s)),
        "flags": [],
    }


def offer(kw=100.0, sigma=10.0, steps=24, levels=(0.9,), **more):
    median = np.zeros(steps) + kw
    least, most = bounds(median, sigma, levels)
    product = {"direction": "shed", "step_c": 2, "duration_s": HOUR, "basis": "events"}
    return product | {"median_kw": median.tolist(), "min_kw": least, "max_kw": most} | more


def capacity(site, now=MONDAY, offers=None, step_s=HOUR, period_s=None, **more):
    offers = [offer()] if offers is None else offers
    return head(site, now, step_s, period_s) | {"mode": "cooling", "offers": offers} | more


def baseline(site, now=MONDAY, kw=500.0, sigma=20.0, steps=24, step_s=HOUR, period_s=None, **more):
    median = np.zeros(steps) + kw
    lower, upper = bounds(median, sigma, (0.9,))
    series = {"median_kw": median.tolist(), "lower_kw": lower, "upper_kw": upper}
    return head(site, now, step_s, period_s) | {"signal": "total_kw"} | series | more


def ranks(start, loads, kw=500.0, sigma=20.0):
    """The ranks of `loads` within what `baseline` publishes."""
    table = as_published(np.tile(kw + sigma * NORMAL_SCORES, (len(loads), 1)), [0.9])
    return {"start": iso(start), "values": rank(table, np.array(loads)).tolist()}


def status(site, now=MONDAY, online=True):
    return {"schema": 1, "site": site, "issued": iso(now), "online": online}


def holding(site, calls, now=MONDAY):
    """The status of a member that has booked these messages on its `event` topic."""
    latest = {call["id"]: call for call in calls}
    keys = ("id", "start", "end", "setpoint_change_c")
    events = [{key: e[key] for key in keys} for e in latest.values() if not e["cancelled"]]
    return status(site, now) | {"events": events, "events_heard": len(calls)}


def refusing(site, id_, cause="it overlaps 'own'", now=MONDAY):
    refusal = {"time": iso(now), "reason": f"{id_!r}: {cause}"}
    return status(site, now) | {"events_heard": 1, "refused_events": [refusal]}


def stepped(name, kw_per_c=50, sigma_per_c=5, **more):
    """The capacity of a site that sheds in proportion to a step of 1, 2 or 3 °C."""
    offers = [offer(kw_per_c * c, sigma_per_c * c, step_c=c) for c in (1, 2, 3)]
    return capacity(name, offers=offers, **{"period_s": DAY} | more)


def profile(site, now=MONDAY, hplrb=3.0, cplrp=0.2, tag="middle", **more):
    scores = {"hplrb": {"score": hplrb}, "cplrp": {"score": cplrp}, "clcrp": [tag] * 24}
    return head(site, now) | scores | more


def result(site, start, kw, id_="e", noise=0.0, promised=(100.0, 10.0), **more):
    least, most = bounds(kw, noise, (0.9,)) if kw is not None else ({}, {})
    lower, upper = bounds(*promised, (0.9,))
    promise = {"median_kw": promised[0], "min_kw": lower, "max_kw": upper}
    return {
        "schema": 1,
        "site": site,
        "issued": iso(start + 3 * HOUR),
        "id": id_,
        "start": iso(start),
        "end": iso(start + HOUR),
        "direction": "shed",
        "setpoint_change_c": 2,
        "delivered_kw": kw,
        "min_kw": least,
        "max_kw": most,
        "promised": {"issued": iso(start), "basis": "events"} | promise,
    } | more


def incoming(kind, payload, now=MONDAY, site=None):
    body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return Incoming(topic_of(site or payload["site"], kind), body, now)


class Fleet:
    """An aggregator with a clock that the test moves."""

    def __init__(self, **tables):
        self.aggregator = Aggregator(fleet_config(**tables))
        self.now = MONDAY
        self.last = {}
        #: By member, all that was sent to its `event` topic.
        self.calls = defaultdict(list)

    def hear(self, kind, *payloads, site=None):
        for payload in payloads:
            self.aggregator.receive(incoming(kind, payload, self.now, site))
        return self

    def advance(self, now=None):
        """What is published now, by topic below the prefix, with the fleet's own id left out."""
        self.now = self.now if now is None else now
        said = {}
        for message in self.aggregator.advance(self.now, all_in=True):
            site, kind = message.topic.split("/")[2:]
            body = json.loads(message.body())
            said[kind if site == self.aggregator.id else f"{site}/{kind}"] = body
            if kind == "event":
                self.calls[site].append(body)
        self.last |= said
        return said

    def wait(self, seconds):
        """Run on, second by second. Returns all that is published meanwhile."""
        return {k: v for _ in range(seconds) for k, v in self.advance(self.now + 1).items()}

    def answer(self, *sites):
        """These members show in their status that they hold what they were sent."""
        return self.hear("status", *(holding(s, self.calls[s], self.now) for s in sites)).advance()

    def ask(self, **fields):
        """A buyer's message on the fleet's `event` topic."""
        return self.hear("event", {"id": "e"} | fields, site=self.aggregator.id).advance()

    def dispatch(self, kw, start, id_="e", **more):
        """As `dispatch --send`. Returns the ledger's entry."""
        coordinator = self.aggregator.coordinator
        self.advance()
        request = DispatchRequest(kw=kw, start=utc(start), **{"duration_s": HOUR} | more)
        plan = coordinator.planner.plan(id_, request, self.now, coordinator.busy(id_, request))
        assert plan.met
        entry = coordinator.submit(plan, "dispatch", self.now)
        self.advance()
        return entry

    def states(self, id_="e"):
        return {site: one.state for site, one in self.aggregator.ledger.events[id_].members.items()}

    def restart(self):
        """It keeps what it stores, and has yet to hear the retained messages again."""
        old, new = self.aggregator, Aggregator(self.aggregator.config)
        for name, part in new.parts().items():
            part.restore(decode(encode(old.parts()[name].state())))
        old.ledger.mark_unsaved()
        new.ledger.load(old.ledger.changed_rows())
        self.aggregator = new
        return self

    def total(self):
        """The first offer of the last total."""
        self.advance()
        return self.last["capacity"]["offers"][0]

    def live_days(self, errors, sigma=20.0):
        """Sites s0, s1, … publish daily and err by `errors`, as [day, hour, site] in spreads.

        Returns the fleet's baseline of each day.
        """
        totals = []
        for day, today in enumerate(errors):
            for number in range(today.shape[1]):
                past = day and ranks(self.now - DAY, 500 + sigma * errors[day - 1][:, number])
                site = f"s{number}"
                self.hear("baseline", baseline(site, self.now, period_s=DAY, ranks=past or None))
            totals.append(self.advance()["baseline"])
            self.now += DAY
        return totals
