"""The examples that move thermostats, each with messages as its system sends them."""

import tomllib

import pytest

from flexedge.config import SiteConfig
from flexedge.timeline.stamps import iso
from support import ROOT
from support.commands import move_and_return
from support.sites import MONDAY


def zigbee(cooling, heating, mode="auto", name="east"):
    state = {"occupied_cooling_setpoint": cooling, "occupied_heating_setpoint": heating}
    state |= {"local_temperature": 22.4, "system_mode": mode, "last_seen": iso(MONDAY)}
    return [(f"zigbee2mqtt/thermostats/{name}", state)]


def zwave(node, cooling=74, heating=70, mode=3):
    values = {"67/0/setpoint/2": cooling, "67/0/setpoint/1": heating}
    values |= {"49/0/Air_temperature": 72, "64/0/mode": mode}
    return [
        (f"zwave/{node}/{key}", {"time": MONDAY * 1000, "value": values[key]}) for key in values
    ]


def streamed(name, **attributes):
    return [(f"ha/climate/{name}/{key}", value) for key, value in attributes.items()]


def bacnet(cooling, heating):
    values = {"2_202": cooling, "2_203": heating, "0_201": 22.600000381469727}
    return [(f"bacnet-gateway/gw1/telemetry/114/{key}", {"value": values[key]}) for key in values]


BUILDINGS = {
    "zigbee2mqtt": [*zigbee(24, 21), *zigbee(24, 21, "off", "store")],
    "zwave": [*zwave(7), *zwave(8, mode=0), *zwave(255), *zwave("Broadcast")],
    "home-assistant": [
        *streamed("east", state="cool", temperature=74, current_temperature=73),
        *streamed("west", state="heat", temperature=71, current_temperature=70),
        *streamed("hall", state="heat_cool", target_temp_low=69, target_temp_high=75),
        *streamed("hall", temperature="null"),
        *streamed("store", state="off", temperature=72),
    ],
    "bacnet": bacnet(23.5, 21.5),
}


def shed(name, mode, echoes=(), is_dry=False):
    tables = tomllib.loads((ROOT / f"deploy/examples/{name}.toml").read_text("utf-8"))
    tables["site"]["mode"] = mode
    if not is_dry:
        del tables["events"]["dry_run"]
    config, change_c = SiteConfig.model_validate(tables), 2 if mode == "cooling" else -2
    return move_and_return(config, BUILDINGS[name], change_c, echoes=echoes)


@pytest.mark.parametrize("name", BUILDINGS)
def test_as_shipped_it_writes_nothing(name):
    assert shed(name, "cooling", is_dry=True) == ([], [])


def test_zigbee2mqtt():
    topic = "zigbee2mqtt/thermostats/east/set"
    assert shed("zigbee2mqtt", "cooling", zigbee(26, 21)) == (
        [(topic, '{"occupied_cooling_setpoint": 26}')],
        [(topic, '{"occupied_cooling_setpoint": 24}')],
    )
    assert shed("zigbee2mqtt", "heating", zigbee(24, 19)) == (
        [(topic, '{"occupied_heating_setpoint": 19}')],
        [(topic, '{"occupied_heating_setpoint": 21}')],
    )


def test_zwave_stays_inside_the_band_and_never_broadcasts():
    cooling, heating = (f"zwave/7/67/0/setpoint/{kind}/set" for kind in (2, 1))
    assert shed("zwave", "cooling", zwave(7, cooling=78)) == ([(cooling, "78")], [(cooling, "74")])
    assert shed("zwave", "heating", zwave(7, heating=67)) == ([(heating, "67")], [(heating, "70")])


def test_home_assistant_moves_a_single_set_point_only_in_its_mode():
    east, hall, west = (f"ha/climate/{name}/set" for name in ("east", "hall", "west"))
    normal = (hall, '{"target_temp_low": 69, "target_temp_high": 75}')
    echoes = [*streamed("east", temperature=78), *streamed("hall", target_temp_high=79)]
    assert shed("home-assistant", "cooling", echoes) == (
        [(east, '{"temperature": 78}'), (hall, '{"target_temp_low": 69, "target_temp_high": 79}')],
        [(east, '{"temperature": 74}'), normal],
    )
    echoes = [*streamed("west", temperature=67), *streamed("hall", target_temp_low=67)]
    assert shed("home-assistant", "heating", echoes) == (
        [(hall, '{"target_temp_low": 67, "target_temp_high": 75}'), (west, '{"temperature": 67}')],
        [normal, (west, '{"temperature": 71}')],
    )


def test_bacnet_releases_the_priority_that_it_wrote_at():
    cooling, heating = (f"bacnetwrite/gw1/114/2_{number}/85/set" for number in (202, 203))
    release = '{"value": null, "priority": 13, "bacnetApplicationTag": 0}'
    assert shed("bacnet", "cooling", bacnet(25.5, 21.5)) == (
        [(cooling, '{"value": 25.5, "priority": 13, "bacnetApplicationTag": 4}')],
        [(cooling, release)],
    )
    assert shed("bacnet", "heating", bacnet(23.5, 19.5)) == (
        [(heating, '{"value": 19.5, "priority": 13, "bacnetApplicationTag": 4}')],
        [(heating, release)],
    )
