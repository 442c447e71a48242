"""What `status` says of the zones. Their temperatures and set points stay in the building."""

from typing import get_args

from flexedge.messages.capacity import Mode
from flexedge.messages.status import ZoneReport, ZoneState
from flexedge.site.control.thermostats import ZoneController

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
