"""What `flexedge check` says of the thermostats: each zone, and what an event would send to it."""

import difflib
from collections.abc import Iterator

from flexedge.app.check_broker import Finding
from flexedge.config import SiteConfig
from flexedge.messages.capacity import Mode
from flexedge.site.control.thermostats import ZoneController
from flexedge.site.control.zone import Zone
from flexedge.ui import words
from flexedge.ui.latest import USUAL_STEP_C

_ALIKE = 0.8


def check_zones(config: SiteConfig, controller: ZoneController, now: float) -> Iterator[Finding]:
    zones = [zone for _, zone in sorted(controller.zones.items()) if zone.setpoints]
    if config.moves_zones and config.site.comfort_c is None:
        yield "warn", "site.comfort_c is not set, so only an event's own step limits a set point."
    written = [zone.name for zone in zones if not zone.is_excluded]
    for name in config.events.exclude_zones:
        is_heard = any(config.events.names_zone(name, zone.name) for zone in zones)
        if not is_heard and (near := difflib.get_close_matches(name, written, 1, _ALIKE)):
            yield "warn", f"events.exclude_zones names {name!r}. Did you mean {near[0]!r}?"
    for zone in zones:
        for kind in sorted(zone.setpoints):
            if config.site.mode in ("auto", kind):
                yield _shed(config, zone, kind, now)


def _shed(config: SiteConfig, zone: Zone, kind: Mode, now: float) -> Finding:
    step_c = min(config.offer.step_c, key=lambda step_c: abs(step_c - USUAL_STEP_C))
    subject = f"{zone.name}, {kind} at {zone.setpoints[kind].value_c:.1f} °C"
    hindrance = zone.hindrance(kind, now)
    # The daemon listens for longer than this, and may well hear it.
    if hindrance and (hindrance != "silent" or not zone.has_command(kind)):
        is_fault = hindrance in words.ZONE_FAULTS
        return "warn" if is_fault else "ok", f"{subject}: {words.ZONE_STATES[hindrance]}"
    targets_c = zone.targets(kind, step_c if kind == "cooling" else -step_c)
    if not targets_c:
        return "ok", f"{subject}: {words.ZONE_STATES['no_room']}"
    there, back = zone.command(kind, targets_c), zone.command(kind, {}, back=True)
    verb = "would log" if config.events.dry_run else "sends"
    sends = f"a shed of {step_c:g} °C {verb} {there.payload} to {there.topic}, then {back.payload}"
    if hindrance:
        cure = "It counts once it reports; set hold_min if it does so only on change."
        return "warn", f"{subject}: {sends}. Only an old message was heard. {cure}"
    return "ok", f"{subject}: {sends}"
