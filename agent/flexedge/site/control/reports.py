"""What `status` says of the zones. Their temperatures and set points stay in the building."""

import math
from typing import get_args

from flexedge.messages.capacity import Mode
from flexedge.messages.status import ZoneReport, ZoneState
from flexedge.site.control.thermostats import ZoneController

# Each status costs a checkpoint, so the zones' changes are gathered for this long.
_LOOK_EVERY_S = 5
_LISTED_ZONES = 200
_LONGEST_NAME = 200


def zone_reports(controller: ZoneController, kind: Mode, now: float) -> list[ZoneReport]:
    """Those in trouble first."""
    reports = []
    for name, zone in controller.zones.items():
        if zone.setpoints:
            moves_c = [
                one.value_c - one.normal_c
                for one in zone.setpoints.values()
                if one.hold and one.hold.stands
            ]
            furthest_c = max(moves_c, key=abs, default=0.0)
            reports.append(
                ZoneReport(
                    name=name[:_LONGEST_NAME],
                    state=controller.state_of(zone, kind, now),
                    offset_c=round(furthest_c, 2),
                )
            )
    reports.sort(key=lambda report: (get_args(ZoneState).index(report.state), report.name))
    return reports[:_LISTED_ZONES]


class ZoneNews:
    def __init__(self, controller: ZoneController) -> None:
        self._controller = controller
        self._reports: list[ZoneReport] = []
        self._could_act = True
        self._looked_at = -math.inf

    def look(self, kind: Mode, now: float) -> tuple[bool, bool]:
        """Whether the reports have changed since the last call, and whether `can_act` has."""
        if not self._controller.zones or abs(now - self._looked_at) < _LOOK_EVERY_S:
            return False, False
        before, could_act, self._looked_at = self._reports, self._could_act, now
        self._reports = zone_reports(self._controller, kind, now)
        self._could_act = self._controller.can_act(kind, now)
        return self._reports != before, self._could_act != could_act
