"""Sites and fleets as the page sees them, and ways to read the page."""

import contextlib
import functools
import html
import http.client
import re
from urllib.parse import urlsplit

from flexedge.runtime.clock import Clock
from flexedge.site.replay import Replay
from flexedge.ui.observer import observer_for
from flexedge.ui.page import render as page
from support import fleets
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office

#: Where the story of `watched_site` ends: a Wednesday at noon.
NOON = MONDAY + 9 * DAY + 12 * HOUR
HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>\"'&amp;{{7*7}}\x1b[2J"


class SetClock(Clock):
    def __init__(self, time):
        self.time = time

    def now(self):
        return self.time


class Watched:
    """A core with the page's watch on it, driven as the daemon would."""

    def __init__(self, core, now):
        self.core, self.clock = core, SetClock(now)
        self.watch = observer_for(core, self.clock)
        self.said = []

    @property
    def snapshot(self):
        return self.watch.snapshot

    def show(self, messages):
        self.said += messages
        self.watch.observe(messages)

    def advance(self, now, **options):
        self.clock.time = now
        self.show(self.core.advance(now, **options))
        return self

    def last(self, kind):
        return next(m.payload for m in reversed(self.said) if m.topic.endswith(f"/{kind}"))


def site_at_noon(step_s=HOUR, signals=None, **tables):
    """A site that was given its past at once, and has just made its first offer."""
    tables["site"] = {"step_min": step_s // 60} | tables.get("site", {})
    watched = Watched(new_agent(config(**tables)), NOON)
    for step in office(10, step_s):
        if step.start < NOON:
            kept = {name: v for name, v in step.values.items() if name in (signals or step.values)}
            watched.core.site.history.put(step._replace(values=kept))
    return watched.advance(NOON)


@functools.cache
def watched_site():
    """It has lived through two events, and has a third booked. Tests share it: change nothing."""
    events = [
        event(NOON - 2 * DAY, id="monday", committed_kw=9),
        event(NOON - 22 * HOUR, id=HOSTILE),
    ]
    steps = [step for step in office(10, events=events) if step.start < NOON]
    agent = new_agent(
        config(building={"location": HOSTILE[:40]}, offer={"duration_min": [60, 120]})
    )
    watched, batch, past = Watched(agent, MONDAY), [], 7 * 24
    for step in steps[:past]:
        agent.site.history.put(step)
    for message in Replay(agent, events).of_steps(steps[past:]):
        batch.append(message)
        if message.topic.endswith("/status"):
            watched.clock.time = message.payload.issued.timestamp()
            watched.show(batch)
            batch = []
    agent.take_event(event(NOON + 3 * HOUR, id="booked"), NOON)
    agent.take_event(event(NOON + 3 * HOUR, id="<b>clash</b>"), NOON)
    watched.show([agent.status(NOON)])
    return watched


class WatchedFleet(Watched):
    def __init__(self, **tables):
        super().__init__(fleets.Fleet(**tables).aggregator, MONDAY)

    def hear(self, kind, *payloads, now=MONDAY, site=None):
        for payload in payloads:
            self.core.receive(fleets.incoming(kind, payload, now, site))
        return self

    def advance(self, now=MONDAY):
        return super().advance(now, all_in=True)


def fleet_of(count, **tables):
    """Members s0, s1, … that each offer 100 ± 10 kW, and expect to draw 500."""
    names = [f"s{number}" for number in range(count)]
    fleet = WatchedFleet(**tables).hear("baseline", *map(fleets.baseline, names))
    return fleet.hear("capacity", *map(fleets.capacity, names)).advance()


def read(snapshot, section=None, **query):
    """The words on the page, or in the section with that id."""
    text = page.render(snapshot, {key: str(value) for key, value in query.items()})
    if section:
        text = re.search(rf'<section[^>]* id="{section}">(.*?)</section>', text, re.S)[1]
    text = re.sub(r"<style>.*?</style>|</?(strong|code|span)[^>]*>", "", text, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())


def fetch(url, method="GET"):
    """The response, with its text as `.text`."""
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request(method, f"{parts.path}?{parts.query}")
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
