"""The page: a snapshot and the reader's choice, as HTML that needs nothing else."""

import base64
import hashlib
import itertools
import math
from collections.abc import Mapping
from datetime import datetime
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from flexedge import __version__
from flexedge.messages.envelope import Envelope
from flexedge.messages.fleet import FleetOffer, FleetStatus
from flexedge.stats.quantiles import interval
from flexedge.timeline.grid import MINUTE_S
from flexedge.ui import words
from flexedge.ui.latest import NOTHING_KW, Choice, Latest, Range, best_of, element_at
from flexedge.ui.page import charts, members, potentials, record
from flexedge.ui.snapshot import Snapshot

_STYLE = (files("flexedge.ui.page") / "templates" / "page.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    # No script, no frame and no request: only the one style sheet, and the empty icon.
    "Content-Security-Policy": f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}
_LISTED_EVENTS = 100
_CHARTED_EVENTS = 20


class Option(NamedTuple):
    text: str
    link: str
    is_chosen: bool


def _with_code(text: str) -> Markup:
    """For our own sentences, which put commands and settings in backticks."""
    parts = enumerate(text.split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(p) if n % 2 else escape(p) for n, p in parts
    )


_TEMPLATES = Environment(
    loader=PackageLoader("flexedge.ui.page"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(words=words, charts=charts, style=Markup(_STYLE), version=__version__)
_TEMPLATES.globals.update(nothing_kw=NOTHING_KW, stacked=potentials.stacked)
_TEMPLATES.filters.update(
    figure=words.figure, percent=words.percent, lasting=words.length, with_code=_with_code
)


def render(snapshot: Snapshot, query: Mapping[str, str], healthy: bool = True) -> str:
    latest, now = snapshot.latest, snapshot.now
    choice, offer = latest.nearest(_wish(query))
    verdicts = [record.judge(event, choice.level, now) for event in snapshot.events]
    past = [verdict for verdict in verdicts if verdict.event.end <= now]
    flags, status = latest.flags(), latest.status
    inputs = zip(snapshot.input_names, status.inputs if status else (), strict=True)
    bid_kw = listing = None
    if isinstance(offer, FleetOffer) and latest.capacity:
        bid_kw = element_at(latest.capacity, offer.bid_kw, now)
    if isinstance(status, FleetStatus):
        listing = members.listing(snapshot, status, choice, int(_number(query, "page", 1)))
    offered = latest.offered(offer, choice.level, now)
    return _TEMPLATES.get_template("page.html").render(
        vars(latest),
        snapshot=snapshot,
        healthy=healthy,
        clock=datetime.fromtimestamp(now, snapshot.zone),
        moment=lambda time: words.moment(time, now, snapshot.zone),
        hourly=_first_of_each_hour(offered, snapshot.zone),
        problems=[flag for flag in flags if flag.problem],
        troubled=[name for name, report in inputs if report.problem],
        notes=[flag for flag in flags if not flag.problem],
        choice=choice,
        link=_link(choice),
        pickers=_pickers(latest, choice),
        offer=offer,
        offered=offered,
        present=latest.offered_now(offer, choice.level, now),
        best=best_of(offered),
        bid_kw=bid_kw,
        drawn=_drawn(snapshot, choice.level),
        next_hour_kw=latest.next_hour_kw(now),
        past=past[-_LISTED_EVENTS:],
        charted=[verdict for verdict in past if verdict.is_judged][-_CHARTED_EVENTS:],
        coming=[verdict for verdict in verdicts if verdict.event.end > now],
        score=record.score(past),
        battery=_battery(latest.envelope, now),
        listing=listing,
        potentials=potentials.potentials(snapshot),
    )


def _first_of_each_hour(offered: Mapping[int, Range], zone: ZoneInfo) -> list[tuple[int, Range]]:
    hours = itertools.groupby(offered, lambda start: datetime.fromtimestamp(start, zone).hour)
    return [(start := next(starts), offered[start]) for _, starts in hours]


def _number(query: Mapping[str, str], key: str, usual: float) -> float:
    try:
        value = float(query.get(key, usual))
    except ValueError:
        return usual
    return value if math.isfinite(value) and 0 < value < 1e6 else usual


def _wish(query: Mapping[str, str]) -> Choice:
    """The choice in the query. An old link may name an offer that no longer exists."""
    usual = Choice()
    return Choice(
        "absorb" if query.get("direction") == "absorb" else "shed",
        _number(query, "step_c", usual.step_c),
        round(MINUTE_S * _number(query, "duration_min", usual.duration_s / MINUTE_S)),
        min(_number(query, "confidence", usual.level), 0.99),
    )


def _link(choice: Choice) -> str:
    numbers = {
        "step_c": choice.step_c,
        "duration_min": choice.duration_s / MINUTE_S,
        "confidence": choice.level,
    }
    texts = {key: f"{value:g}" for key, value in numbers.items()}
    return f"?{urlencode({'direction': choice.direction, **texts})}"


def _pickers(latest: Latest, choice: Choice) -> dict[str, list[Option]]:
    def option(text: str, **change: Any) -> Option:
        other = choice._replace(**change)
        return Option(text, _link(other), other == choice)

    offers = [offer for offer in latest.offers() if offer.direction == choice.direction]
    steps_c = sorted({offer.step_c for offer in offers})
    durations_s = sorted({offer.duration_s for offer in offers if offer.step_c == choice.step_c})
    pickers = {
        "Load": [option("Shed", direction="shed"), option("Absorb", direction="absorb")],
        "Set point moves": [option(f"{step_c:g} °C", step_c=step_c) for step_c in steps_c],
        "For": [option(words.length(span_s), duration_s=span_s) for span_s in durations_s],
        "Confidence": [option(words.percent(level), level=level) for level in latest.levels()],
    }
    return {name: options for name, options in pickers.items() if len(options) > 1}


class MeasuredStep(NamedTuple):
    """The newest measured step."""

    end: int
    kw: float
    #: "inside", "above" or "below" its forecast range, if it had one.
    place: str | None


def _drawn(snapshot: Snapshot, level: float) -> MeasuredStep | None:
    if (measured := snapshot.trace.last_measured()) is None:
        return None
    start, kw, quantiles = measured
    low, high = (float(bound) for bound in interval(quantiles, level))
    place = "below" if kw < low - NOTHING_KW else "above" if kw > high + NOTHING_KW else "inside"
    return MeasuredStep(start + snapshot.trace.step_s, kw, None if math.isnan(low) else place)


class Hold(NamedTuple):
    """How long one request can be held from now, at each risk level."""

    request_kw: float
    durations: list[str]


class BatteryView(NamedTuple):
    state: float
    usual_state: float | None
    risks: list[str]
    holds: list[Hold]


def _battery(envelope: Envelope | None, now: float) -> BatteryView | None:
    if envelope is None or envelope.state is None:
        return None

    def lasting(held_s: list[int]) -> str:
        now_s = element_at(envelope, held_s, now)
        if not now_s:
            return words.UNKNOWN
        end = envelope.start.timestamp() + len(held_s) * envelope.step_s
        # Durations are counted no further than the end of the series.
        return f"{'over ' if now + now_s >= end else ''}{words.length(now_s)}"

    risks = sorted(envelope.duration_s, key=float)
    holds = [
        Hold(request_kw, [lasting(envelope.duration_s[risk][row]) for risk in risks])
        for row, request_kw in enumerate(envelope.request_kw)
    ]
    return BatteryView(
        envelope.state, element_at(envelope, envelope.nominal_state, now), risks, holds
    )
