"""`flexedge status`: the newest messages as a screen of text."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import printable
from flexedge.messages.fleet import FleetStatus
from flexedge.messages.status import Status
from flexedge.ui import words
from flexedge.ui.latest import Choice, Latest, Range, best_of
from flexedge.ui.tables import table

#: A daemon sends `status` each step, so after this many without one it is not working.
_MISSED_STEPS = 2
_LISTED = 20


class Report(NamedTuple):
    text: str
    is_well: bool


def describe(config: SiteConfig | FleetConfig, latest: Latest, level: float, now: float) -> Report:
    name = config.id
    status, zone = latest.status, config.zone
    if status is None:
        cure = "Start the daemon with these settings, or see its log."
        return Report(f"{name} has left no status on {config.broker.url}. {cure}", False)
    if not status.online:
        return Report(f"{name} is offline. Start the daemon, or see its log.", False)
    age_s = now - status.issued.timestamp()
    if age_s > _MISSED_STEPS * config.grid.step_s:
        cure = "Check the clock, then restart the daemon."
        return Report(f"{name} is silent: its last status came {words.age(age_s)}. {cure}", False)
    latest = latest.at(now)
    problems = latest.problems()
    verdict = f"has {words.counted(len(problems), 'problem')}" if problems else "all is well"
    blocks = [
        [f"{name} is online, and {verdict} (as of {words.age(age_s)})."],
        [line for f in problems for line in (f"! {f.meaning} ({f.name})", f"  {f.cure}")],
        _offers(latest, level, now, zone),
        table(list(_figures(latest, status, level, now, zone))),
        _inputs(config, status) if isinstance(config, SiteConfig) else [],
        _zones(status),
        _members(status) if isinstance(status, FleetStatus) else [],
        [f"- {flag.meaning} ({flag.name})" for flag in latest.flags() if not flag.problem],
    ]
    # Names and reasons come from devices and members, so control characters are escaped.
    lines = ([printable(line.replace(words.TIE, " ")) for line in block] for block in blocks)
    return Report("\n\n".join("\n".join(block) for block in lines if block), not problems)


def _offers(latest: Latest, level: float, now: float, zone: ZoneInfo) -> list[str]:
    level = latest.nearest(Choice(level=level))[0].level
    rows = [[f"kW at {words.percent(level)}", "now", "best ahead", "from", "rests on"]]
    for offer in latest.offers():
        best = best_of(latest.offered(offer, level, now))
        rows.append(
            [
                f"{offer.direction} {offer.step_c:g} °C, {words.length(offer.duration_s)}",
                _span(latest.offered_now(offer, level, now)),
                _span(best[1] if best else None),
                words.moment(best[0], now, zone) if best else "",
                offer.basis,
            ]
        )
    return table(rows) if latest.offers() else ["No offer at present."]


def _span(kw: Range | None) -> str:
    return words.span(kw.least_kw, kw.most_kw) if kw else words.UNKNOWN


def _figures(
    latest: Latest, status: Status, level: float, now: float, zone: ZoneInfo
) -> Iterator[list[str]]:
    if (next_hour_kw := latest.next_hour_kw(now)) is not None:
        yield ["Next hour", f"about {words.figure(next_hour_kw)} kW"]
    held = {float(key): share for key, share in status.coverage.items() if share is not None}
    if held:
        stated = min(held, key=lambda one: abs(one - level))
        real = words.percent(held[stated])
        yield ["Forecast", f"its {words.percent(stated)} range has held {real} of the time"]
    if latest.envelope and latest.envelope.state is not None:
        yield ["Battery", f"{words.percent(latest.envelope.state)} charged"]
    if latest.profile:
        scores = {"HPLRB": latest.profile.hplrb, "CPLRP": latest.profile.cplrp}
        known = [f"{n} {words.figure(s.score)} ({s.tag})" for n, s in scores.items() if s.tag]
        yield ["Scores", ", ".join(known) or words.UNKNOWN]
    for event in status.events:
        start, end = event.start.timestamp(), event.end.timestamp()
        call = f"{event.setpoint_change_c:+g} °C for {words.length(end - start)}"
        yield ["Event", f"{words.moment(start, now, zone)}, {call} ({event.id})"]
    if until := status.opted_out_until:
        yield ["Opted out", f"until {words.moment(until.timestamp(), now, zone)}"]
    for refusal in status.refused_events[-1:]:
        yield ["Refused", f"{words.moment(refusal.time.timestamp(), now, zone)}, {refusal.reason}"]
    if status.retrain_reason:
        yield ["Retrain", status.retrain_reason]


def _inputs(config: SiteConfig, status: Status) -> list[str]:
    rows = [["Input", "last reading", "topic"]]
    by_cure: dict[str, list[str]] = {}
    for name, report in zip(words.input_names(config, status), status.inputs, strict=True):
        rows.append([name, words.age(report.age_s), report.topic])
        if trouble := words.input_trouble(report):
            by_cure.setdefault(trouble[1], []).append(f"! {name}: {trouble[0]}.")
    advice = [line for cure, faults in by_cure.items() for line in (*faults, f"  {cure}")]
    advice += [f"! {words.suspicion(*pair)}" for pair in status.suspect_meters.items()]
    return table(rows) + advice if status.inputs else []


def _zones(status: Status) -> list[str]:
    rows = [[zone.name, words.zone_state(zone)] for zone in status.zones]
    return table([["Zone", "state"], *rows]) if rows else []


def _members(status: FleetStatus) -> list[str]:
    members = words.counted(len(status.members), "member")
    lines = [f"The total holds {members}, with {words.counted(status.sites, 'building')}."]
    absent = {name: words.ABSENCES[reason] for name, reason in status.absent.items()}
    troubles = absent | {source: f"Set aside: {why}" for source, why in status.set_aside.items()}
    lines += table([[*pair] for pair in itertools.islice(troubles.items(), _LISTED)])
    if len(troubles) > _LISTED:
        lines.append(f"… and {len(troubles) - _LISTED:,} more.")
    return lines
