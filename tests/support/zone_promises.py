"""What must hold of the thermostats in a `Region`."""

import json
from collections import defaultdict

from flexedge.runtime.storage.database import FILE_NAME, reading
from flexedge.runtime.storage.store import read_parts
from flexedge.state import decode
from support.region import SITES, TICK_S
from support.sites import HOUR

_STEPS_C = (1, 2)


class ZoneWatch:
    """People choose set points that lie apart by more than any step, so a move can be told."""

    def __init__(self, region):
        self._region = region
        self._choices = defaultdict(set)
        #: By zone, when it last reported, what it then said, and since when it has said so.
        self._reports = {}
        region.command_watchers.append(self._check_command)
        region.watchers.append(self._check_zones)
        self._check_zones()

    def _check_zones(self):
        for site, name in self._region.chosen:
            self._observe(site, name)
            zone = self._region.zones[site][name]
            assert zone.cool in self._possible(site, name), f"{site}/{name} was moved twice"
            assert not self._region.brokers[site].retained("t/+/set")

    def _observe(self, site, name):
        now, zone = self._region.now, self._region.zones[site][name]
        self._choices[site, name].add(chosen := self._region.chosen[site, name])
        if not zone.is_mute:
            said = zone.mode, zone.temp > 27, chosen
            _, before, since = self._reports.get((site, name), (0, None, 0))
            self._reports[site, name] = now, said, since if said == before else now

    def _possible(self, site, name):
        return {chosen + step for chosen in self._choices[site, name] for step in (0, *_STEPS_C)}

    def _check_command(self, site, name, packet):
        self._observe(site, name)
        machine = self._region.machines[site]
        (asked_c,) = json.loads(packet.body).values()
        heard_at, (mode, is_hot, chosen), since = self._reports[site, name]
        is_known = since < packet.sent
        assert name != "servers"
        assert packet.expires - packet.sent <= TICK_S
        assert not (is_known and mode == "off"), f"{site}/{name} is off"
        if asked_c in self._choices[site, name]:
            assert asked_c == chosen or not is_known, f"{site}/{name}: a person's choice is undone"
            return
        assert packet.sent - heard_at < 2 * HOUR, f"{site}/{name} is silent"
        assert not (is_known and is_hot), f"{site}/{name} is too warm"
        with reading(machine.config.state_dir / FILE_NAME) as db:
            saved = decode(read_parts(db)["zones"].data)
        hold = saved["zones"][name]["setpoints"]["cooling"]["hold"]
        assert hold["written_c"][-1] == asked_c, "what to restore is not on disk"
        assert hold["original_c"] == chosen or not is_known
        assert saved["running"], "a zone is moved outside an event"


def a_warm_zone_is_released(region):
    for site in SITES:
        states = _states(region, site)
        for name, zone in region.zones[site].items():
            if zone.temp > 27 and states.get(name) not in ("stuck", "returning"):
                assert zone.cool == region.chosen[site, name], f"{site}/{name} is not released"


def every_zone_is_back_or_flagged(region):
    for (site, name), chosen in region.chosen.items():
        if region.zones[site][name].cool != chosen:
            assert _states(region, site)[name] == "stuck", f"{site}/{name} is left wrong"
            assert "zone_stuck" in region.last(site, "status")["flags"]


def _states(region, site):
    return {zone["name"]: zone["state"] for zone in region.last(site, "status")["zones"]}
