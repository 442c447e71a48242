"""What `status` says of the inputs."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from flexedge.messages.status import InputHealth, InputReport
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.telemetry.faults import CAUSES, REPORTED_S, Fault
from flexedge.site.telemetry.feed import Feed
from flexedge.timeline.grid import HOUR_S

_LONGEST_NAME = 200


def health_of(feeds: Sequence[Feed], now: float) -> InputHealth:
    reports = [_report(feed, now) for feed in feeds]
    ages: dict[str, list[float]] = {}
    for feed, report in zip(feeds, reports, strict=True):
        if not feed.settings.forecast:
            known = ages.setdefault(report.signal, [])
            if report.age_s is not None:
                known.append(report.age_s)
    return InputHealth(
        readings=sum(feed.taken for feed in feeds),
        age_s={signal: min(known, default=None) for signal, known in ages.items()},
        skipped=dict(sum((feed.skipped for feed in feeds), Counter[str]())),
        inputs=reports,
    )


def flags_of(feeds: Sequence[Feed], now: float) -> list[str]:
    """A silent meter is `stale_meter` only where it feeds the signal that is forecast."""
    signals = {feed.settings.signal for feed in feeds}
    load = next((signal for signal in LOAD_SIGNALS if signal in signals), None)
    flags = set()
    for feed in feeds:
        for flag in _problems(feed, now):
            is_load = flag == "silent_input" and feed.settings.signal == load
            flags.add("stale_meter" if is_load else flag)
    return sorted(flags)


def _report(feed: Feed, now: float) -> InputReport:
    newest = feed.newest()
    problems = _problems(feed, now)
    problem = next(iter(problems.values()), None)
    if newest is None and feed.skipped and "suspect_meter" not in problems:
        # The details quote payloads, which are not to leave the building.
        problem = "every message so far was skipped; `flexedge readings` shows why"
    return InputReport(
        signal=feed.settings.signal,
        topic=feed.settings.topic,
        devices=len(feed.devices),
        age_s=None if newest is None else round(max(now - newest, 0.0), 1),
        skipped=dict(feed.skipped),
        problem=problem,
    )


def _problems(feed: Feed, now: float) -> dict[str, str]:
    """A sentence for each flag, about the first device that raises it."""
    problems: dict[str, str] = {}
    for name, fault in _faults(feed, now):
        problems.setdefault("suspect_meter", f"{name[:_LONGEST_NAME]} {CAUSES[fault]}")
    silent = {name for name, device in feed.devices.items() if device.is_silent(now)}
    for full_name, device in feed.devices.items():
        name = full_name[:_LONGEST_NAME]
        if cause := device.wrong_unit():
            problems.setdefault("wrong_unit", f"{name} reads {cause}")
        if full_name in silent:
            if len(silent) == len(feed.devices) or device.is_expected(np.array([now]))[0]:
                problems.setdefault("silent_input", f"{name} has gone silent")
        elif flat_s := device.frozen_s():
            frozen = f"{name} has sent one value for {flat_s / HOUR_S:.0f} h; it may be stuck"
            problems.setdefault("frozen_sensor", frozen)
    return problems


def _faults(feed: Feed, now: float) -> list[tuple[str, Fault]]:
    seen = [*feed.faults.items(), *((n, d.fault) for n, d in feed.devices.items() if d.fault)]
    recent = [(name, fault) for name, (fault, time) in seen if now - time < REPORTED_S]
    return recent + [(name, clock.fault) for name, clock in feed.clocks.items() if clock.fault]
