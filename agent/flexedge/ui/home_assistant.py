"""Home Assistant's MQTT discovery: one device, whose entities all read one small message."""

from typing import Any, NamedTuple

from pydantic import RootModel

from flexedge import __version__
from flexedge.messages.capacity import Direction
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.timeline.grid import HOUR_S, Grid
from flexedge.timeline.stamps import iso
from flexedge.ui.latest import Choice, Latest

_PREFIX = "homeassistant"
#: The longest state that Home Assistant takes.
_LONGEST_STATE = 255
#: After so many steps with no news, the entities turn unavailable.
_MISSED_STEPS = 3

_Document = RootModel[dict[str, Any]]
_MEASURED = {"state_class": "measurement", "suggested_display_precision": 1}
_POWER = _MEASURED | {"device_class": "power", "unit_of_measurement": "kW"}


class _Entity(NamedTuple):
    key: str
    name: str
    options: dict[str, Any]
    has_attributes: bool = True
    platform: str = "sensor"


_COMMON = (
    _Entity("shed_kw", "Can shed", _POWER),
    _Entity("absorb_kw", "Can absorb", _POWER),
    _Entity("next_hour_kw", "Load in the next hour", _POWER, has_attributes=False),
    _Entity("problem", "Problem", {"device_class": "problem"}, platform="binary_sensor"),
    _Entity("flags", "Flags", {"entity_category": "diagnostic"}, has_attributes=False),
)
_OF_A_SITE = (
    # Not of the class `battery`: that would set off low-battery warnings on every hot afternoon.
    _Entity(
        "battery_pct",
        "Battery state",
        _MEASURED | {"unit_of_measurement": "%", "icon": "mdi:home-battery"},
        has_attributes=False,
    ),
    _Entity("hplrb", "Event record (HPLRB)", _MEASURED | {"icon": "mdi:medal"}),
    _Entity("opted_out", "Opt out", {"icon": "mdi:hand-back-left", "qos": 1}, platform="switch"),
)
_OF_A_FLEET = (_Entity("sites", "Buildings", {"state_class": "measurement"}, has_attributes=False),)


class HomeAssistant:
    """An observer of a daemon. All is retained, so Home Assistant may start before or after."""

    def __init__(self, site: str, grid: Grid, is_fleet: bool) -> None:
        self._site = site
        self._grid = grid
        self._is_fleet = is_fleet
        self._entities = _COMMON + (_OF_A_FLEET if is_fleet else _OF_A_SITE)
        # A discovery topic may hold no dot.
        self._node = f"flexedge_{site.replace('.', '-dot-')}"
        self._state_topic = f"{_PREFIX}/sensor/{self._node}/state"
        self._latest = Latest()

    def __call__(self, messages: list[Outgoing]) -> list[Outgoing]:
        before, self._latest = self._latest, self._latest.after(self._site, messages)
        status = self._latest.status
        if status is None or status is before.status:
            return []
        now = status.issued.timestamp()
        state = self._state(self._latest.at(now), now)
        announcements = [] if before.status else map(self._announcement, self._entities)
        return [*announcements, Outgoing(self._state_topic, _Document(state), route="local")]

    def _announcement(self, entity: _Entity) -> Outgoing:
        config = entity.options | {
            "name": entity.name,
            "unique_id": f"{self._node}_{entity.key}",
            "state_topic": self._state_topic,
            "value_template": f"{{{{ value_json.{entity.key} }}}}",
            "availability_topic": topic_of(self._site, "status"),
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
            "expire_after": _MISSED_STEPS * self._grid.step_s,
            "origin": {"name": "flexedge", "sw_version": __version__},
            "device": {
                "identifiers": [self._node],
                "name": self._site,
                "manufacturer": "flexedge",
                "model": "fleet" if self._is_fleet else "site",
                "sw_version": __version__,
            },
        }
        if entity.platform == "switch":
            del config["expire_after"]
            config["command_topic"] = topic_of(self._site, "opt_out")
        if entity.has_attributes:
            template = f"{{{{ value_json.attributes.{entity.key} | tojson }}}}"
            config |= {"json_attributes_topic": self._state_topic}
            config |= {"json_attributes_template": template}
        topic = f"{_PREFIX}/{entity.platform}/{self._node}/{entity.key}/config"
        return Outgoing(topic, _Document(config), route="local")

    def _state(self, latest: Latest, now: float) -> dict[str, Any]:
        (shed_kw, shed), (absorb_kw, absorb) = (
            self._offer(latest, direction, now) for direction in ("shed", "absorb")
        )
        next_hour_kw = latest.next_hour_kw(now)
        charge = latest.envelope.state if latest.envelope else None
        record = latest.profile.hplrb if latest.profile else None
        problems = [f"{flag.meaning} {flag.cure}" for flag in latest.problems()]
        until = latest.status.opted_out_until if latest.status else None
        return {
            "opted_out": "ON" if latest.status and "opted_out" in latest.status.flags else "OFF",
            "shed_kw": shed_kw,
            "absorb_kw": absorb_kw,
            "next_hour_kw": None if next_hour_kw is None else round(next_hour_kw, 3),
            "problem": "ON" if problems else "OFF",
            "flags": ", ".join(flag.name for flag in latest.flags())[:_LONGEST_STATE] or "ok",
            "battery_pct": None if charge is None else round(100 * charge, 1),
            "hplrb": record.score if record else None,
            "sites": getattr(latest.status, "sites", None),
            "attributes": {
                "shed_kw": shed,
                "absorb_kw": absorb,
                "opted_out": {"until": iso(until.timestamp()) if until else None},
                "problem": {"problems": problems},
                "hplrb": {"tag": record.tag if record else None},
            },
        }

    def _offer(
        self, latest: Latest, direction: Direction, now: float
    ) -> tuple[float | None, dict[str, Any]]:
        """The least kW for a start now, and the rest of the offer as attributes."""
        choice, offer = latest.nearest(Choice(direction))
        present = latest.offered_now(offer, choice.level, now)
        if offer is None or present is None:
            return None, {}
        # One row an hour keeps the attributes under the 16 kB that Home Assistant records.
        hourly = [
            {"start": iso(start), "min_kw": kw.least_kw, "median_kw": kw.likely_kw}
            | {"max_kw": kw.most_kw}
            for start, kw in latest.offered(offer, choice.level, now).items()
            if (start - self._grid.phase_s) % HOUR_S == 0
        ]
        return present.least_kw, {
            "median_kw": present.likely_kw,
            "max_kw": present.most_kw,
            "confidence": choice.level,
            "step_c": offer.step_c,
            "duration_s": offer.duration_s,
            "basis": offer.basis,
            "hourly": hourly,
        }
