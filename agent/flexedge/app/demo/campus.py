"""The demo's buildings, their settings, the summer weather and the past test events."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from flexedge.app.demo.building import Design
from flexedge.app.demo.devices import inputs_of
from flexedge.app.demo.weather import SUMMER, Weather
from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.timeline.grid import DAY_S, HOUR_S, MINUTE_S

FLEET = "campus"
ZONE = ZoneInfo("America/Chicago")
STEP_S = 15 * MINUTE_S
WEATHER = Weather(SUMMER, seed=0)
#: A Tuesday: the daemons start in the late morning, and the grid needs help in the afternoon.
OPENING = int(datetime(2026, 7, 28, 11, tzinfo=ZONE).timestamp())
PEAK = OPENING + 3 * HOUR_S
PAST_DAYS = 21
_WEB = {"listen": "127.0.0.1:0"}


class Drill(NamedTuple):
    """A test event of one hour, at all buildings."""

    start: int
    change_c: float


#: One on each weekday of the last two weeks, so that the offers have events to learn from.
DRILLS = tuple(
    Drill(OPENING - days_ago * DAY_S + hours_later * HOUR_S, change_c)
    for days_ago, hours_later, change_c in zip(
        (14, 13, 12, 11, 8, 7, 6, 5, 4, 1),
        (3, 1, 0, 4, 2, 3, 0, 4, 2, 3),
        (2, 1, -1, 3, 2, 1, -2, 2, 3, 2),
        strict=True,
    )
)


class Tenant(NamedTuple):
    id: str
    description: str
    design: Design


TENANTS = (
    Tenant("office", "6,000 m², open on weekdays", Design()),
    Tenant(
        "library",
        "3,500 m², heavy stone, open six days",
        Design(
            floor_m2=3500,
            setpoint_c=23.5,
            open_h=(9, 20),
            open_days=6,
            busy_w=7,
            coupling_w_per_c=5,
            structure_wh_per_c=110,
        ),
    ),
    Tenant(
        "clinic",
        "4,500 m², never closed, a narrow comfort band",
        Design(
            floor_m2=4500,
            setpoint_c=23,
            setback_c=0,
            comfort_c=(21, 25),
            open_days=7,
            standby_w=14,
            air_wh_per_c=4.5,
        ),
    ),
)


def site_config(tenant: Tenant, broker_url: str, folder: Path) -> SiteConfig:
    step_min = STEP_S // MINUTE_S
    site = {
        "id": tenant.id,
        "timezone": ZONE.key,
        "step_min": step_min,
        "state_dir": folder / tenant.id,
        "mode": "cooling",
        "comfort_c": tenant.design.comfort_c,
        "aggregator": FLEET,
    }
    tables = {
        "site": site,
        "broker": {"url": broker_url},
        "web": _WEB,
        "input": inputs_of(tenant.id, step_min),
    }
    return SiteConfig.model_validate(tables)


def fleet_config(broker_url: str, folder: Path) -> FleetConfig:
    fleet = {
        "id": FLEET,
        "timezone": ZONE.key,
        "step_min": STEP_S // MINUTE_S,
        "state_dir": folder / FLEET,
    }
    return FleetConfig.model_validate({"fleet": fleet, "broker": {"url": broker_url}, "web": _WEB})
