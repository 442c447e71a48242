"""What `discover` prints for thermostats, as it stands and with its command keys uncommented."""

import re
import tomllib

import pytest

from flexedge.config import SiteConfig
from support.commands import move_and_return
from support.devices import write_capture
from support.sites import MONDAY, flexedge, settings, write_toml

MS = MONDAY * 1000
ZIGBEE = {"occupied_cooling_setpoint": 24, "occupied_heating_setpoint": 20}
ZIGBEE |= {"local_temperature": 23.1, "system_mode": "auto", "unoccupied_heating_setpoint": 16}
CLIMATE = {"name": "Lab", "~": "lab", "temp_stat_t": "~/target", "temp_cmd_t": "~/target/set"}


class Discovered:
    def __init__(self, folder, messages, options):
        capture = write_capture(folder / "capture", [(MONDAY, *m) for m in messages])
        self.messages = messages
        self.text = flexedge("discover", capture, "--timezone", "UTC", *options).stdout
        self.config = SiteConfig.model_validate(tomllib.loads(self.text))
        assert not self.config.moves_zones
        self.uncommented = tomllib.loads(re.sub(r"(?m)^# *(?=command|resolution)", "", self.text))

    def zones(self):
        return [(source.zone, source.signal) for source in self.config.input]

    def commands(self, mode="cooling", retained=False):
        """Those that start a shed of 2 °C."""
        tables = self.uncommented | {"site": self.uncommented["site"] | {"mode": mode}}
        config, change_c = SiteConfig.model_validate(tables), 2 if mode == "cooling" else -2
        return move_and_return(config, self.messages, change_c, retained)[0]


@pytest.fixture
def discover(tmp_path):
    return lambda *messages, options=(): Discovered(tmp_path, messages, options)


def streamed(name, **attributes):
    return [(f"ha/climate/{name}/{key}", value) for key, value in attributes.items()]


def announce(config, name="lab"):
    return f"homeassistant/climate/{name}/config", config


def test_a_zigbee_thermostat_is_one_zone_and_keeps_its_other_sensors(discover):
    found = discover(("zigbee2mqtt/floor 2/east", ZIGBEE | {"occupancy": True}))
    assert found.zones() == [
        (None, "occupancy"),
        ("floor 2/east", "cooling_setpoint_c"),
        ("floor 2/east", "heating_setpoint_c"),
        ("floor 2/east", "indoor_temp_c"),
    ]
    assert "CHECK:" not in found.text
    topic = "zigbee2mqtt/floor 2/east/set"
    assert found.commands() == [(topic, '{"occupied_cooling_setpoint": 26}')]
    assert found.commands("heating") == [(topic, '{"occupied_heating_setpoint": 18}')]


def test_a_zigbee_valve_heats_and_a_fan_coil_with_the_same_key_may_cool(discover):
    valve = discover(("zigbee2mqtt/valve", {"current_heating_setpoint": 21.5}))
    assert valve.commands("heating") == [
        ("zigbee2mqtt/valve/set", '{"current_heating_setpoint": 19.5}')
    ]
    assert "CHECK:" not in valve.text
    coil = discover(("zigbee2mqtt/coil", {"current_heating_setpoint": 23, "system_mode": "cool"}))
    assert coil.commands() == [("zigbee2mqtt/coil/set", '{"current_heating_setpoint": 25}')]
    assert "CHECK: its one set point may cool or heat" in coil.text


def test_a_thermostat_that_is_heard_and_announced_is_listed_once_with_the_announced_step(discover):
    config = {
        "temperature_state_topic": "zigbee2mqtt/valve",
        "temperature_state_template": "{{ value_json.current_heating_setpoint }}",
        "temperature_command_topic": "zigbee2mqtt/valve/set/current_heating_setpoint",
        "current_temperature_topic": "zigbee2mqtt/valve",
        "current_temperature_template": "{{ value_json.local_temperature }}",
        "temp_step": 1,
    }
    state = {"current_heating_setpoint": 21, "local_temperature": 20}
    found = discover(announce(config), ("zigbee2mqtt/valve", state))
    assert found.zones() == [("valve", "heating_setpoint_c"), ("valve", "indoor_temp_c")]
    assert found.uncommented["input"][0]["resolution"] == 1
    assert discover(announce(config)).zones()[0][1] == "heating_setpoint_c"


@pytest.mark.parametrize(
    ("node", "setpoint", "air", "mode"),
    [
        ("7", "67/0/setpoint", "49/0/Air_temperature", "64/0/mode"),
        ("67", "67/0/setpoint", "49/2/Air_temperature", "64/0/mode"),
        (
            "Upstairs/Hall",
            "thermostat_setpoint/endpoint_0/setpoint",
            "sensor_multilevel/endpoint_0/Air_temperature",
            "thermostat_mode/endpoint_0/mode",
        ),
    ],
)
@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: {"time": MS, "value": v}])
def test_a_zwave_thermostat_is_moved_in_its_own_unit_and_mode(
    discover, node, setpoint, air, mode, wrap
):
    values = {f"{setpoint}/1": 68, f"{setpoint}/2": 74, f"{setpoint}/11": 62, air: 22.5, mode: 2}
    found = discover(*((f"zwave/{node}/{topic}", wrap(value)) for topic, value in values.items()))
    assert [(s.zone, s.signal, s.unit) for s in found.config.input] == [
        (node, "cooling_setpoint_c", "degF"),
        (node, "heating_setpoint_c", "degF"),
        (node, "indoor_temp_c", "degC"),
        (node, "hvac_mode", None),
    ]
    assert found.commands(retained=True) == [(f"zwave/{node}/{setpoint}/2/set", "78")]
    assert found.commands("heating") == []
    assert found.config.events.excludes("255")


def test_a_zwave_thermostat_that_is_off_is_not_moved(discover):
    found = discover(("zwave/7/67/0/setpoint/2", "24"), ("zwave/7/64/0/mode", {"value": 0}))
    assert found.commands() == []


@pytest.mark.parametrize("broadcast", ["255", "4095", "nodeID_255", "Broadcast"])
def test_the_broadcast_node_is_no_zone_and_joins_the_zones_excluded(discover, tmp_path, broadcast):
    start = write_toml(tmp_path / "start.toml", settings(events={"exclude_zones": ["servers"]}))
    topic = f"zwave/{broadcast}/67/0/setpoint/2"
    found = discover(
        (topic, {"value": 24}),
        announce({"temp_stat_t": topic, "temp_cmd_t": f"{topic}/set"}),
        ("zwave/7/67/0/setpoint/2", {"value": 24, "unit": "°C"}),
        options=("--config", start),
    )
    assert found.commands(retained=True) == [("zwave/7/67/0/setpoint/2/set", "26")]
    assert set(found.config.events.exclude_zones) == {"servers", "255", broadcast}
    assert "CHECK:" not in found.text


def test_the_ends_of_a_streamed_range_are_sent_together(discover):
    ends = {"target_temp_low": 68, "target_temp_high": 74, "target_temp_step": 0.5}
    found = discover(
        *streamed("hall", state="heat_cool", temperature="null", current_temperature=72, **ends)
    )
    assert [signal for zone, signal in found.zones() if zone == "hall"] == [
        *("cooling_setpoint_c", "heating_setpoint_c", "indoor_temp_c", "hvac_mode")
    ]
    assert len(found.zones()) == 4
    assert found.commands(retained=True) == [
        ("ha/climate/hall/set", '{"target_temp_low": 68, "target_temp_high": 78}')
    ]


@pytest.mark.parametrize(
    ("state", "modes", "signal", "is_sure"),
    [
        ("off", ["off", "heat"], "heating_setpoint_c", True),
        ("off", ["off", "cool", "fan_only"], "cooling_setpoint_c", True),
        ("heat", ["off", "heat", "cool"], "heating_setpoint_c", False),
        ("cool", ["off", "heat", "cool"], "cooling_setpoint_c", False),
        ("heat", "null", "heating_setpoint_c", False),
        ("off", "null", "cooling_setpoint_c", False),
    ],
)
def test_a_single_set_point_is_marked_unless_the_modes_tell(
    discover, state, modes, signal, is_sure
):
    found = discover(*streamed("den", state=state, hvac_modes=modes, temperature=22))
    assert found.zones()[0] == ("den", signal)
    assert ("CHECK: its one set point may cool or heat" not in found.text) == is_sure


def test_an_announced_climate_entity_gives_its_topics_step_and_unit(discover):
    config = CLIMATE | {"temp_unit": "F", "temp_step": 0.5, "modes": ["off", "cool"]}
    config |= {"curr_temp_t": "~/air", "mode_stat_t": "~/mode"}
    found = discover(announce(config), ("lab/target", 74), ("lab/air", 73), ("lab/mode", "cool"))
    assert found.zones() == [
        ("Lab", signal) for signal in ("cooling_setpoint_c", "indoor_temp_c", "hvac_mode")
    ]
    assert found.commands(retained=True) == [("lab/target/set", "77.5")]
    assert "CHECK:" not in found.text


def test_an_announced_range_has_a_command_for_each_end(discover):
    config = {"temp_hi_stat_t": "a/hi", "temp_hi_cmd_t": "a/hi/set", "temp_lo_stat_t": "a/lo"}
    config |= {"temp_lo_cmd_t": "a/set", "temp_lo_cmd_tpl": '{"low": {{ value | float }}}'}
    found = discover(announce(config), ("a/hi", 24), ("a/lo", 20))
    assert found.commands() == [("a/hi/set", "26")]
    assert found.commands("heating") == [("a/set", '{"low": 18}')]


@pytest.mark.parametrize(
    "odd",
    [
        {"temp_cmd_tpl": "{{ value * 10 }}"},
        {"temp_cmd_tpl": "{zone} {{ value }}"},
        {"temp_cmd_tpl": "reboot"},
        {"temp_cmd_t": "lab/#"},
        {"temp_cmd_t": "{zone}/set"},
        {"temp_cmd_t": "flexedge/v1/b/event"},
        {"temp_cmd_t": 'lab\ncommand = "x"'},
        {"temp_stat_tpl": "{{ value | int / 10 }}"},
    ],
    ids=str,
)
def test_a_command_that_cannot_be_translated_or_trusted_is_not_printed(discover, odd):
    found = discover(announce(CLIMATE | {"modes": ["cool"], "temp_unit": "C"} | odd))
    assert not re.search(r"(?m)^# *(command|resolution)", found.text)
    assert re.search("CHECK: |Left out: ", found.text)


@pytest.mark.parametrize(
    "name",
    [
        'command_topic = "door/open" #',
        'a"\n[uplink]\nurl = "mqtt://elsewhere"\x1b[2J',
        'a\'\u2028command = "b" \\',
    ],
)
def test_what_a_device_sends_stays_in_its_string_once_uncommented(discover, name):
    power = {"stat_t": "hvac", "dev_cla": "power", "unit_of_meas": "W", "name": name}
    topic, command = "lab/\"'\\/set", f"{name} {{value}}"
    config = {"name": name, "temp_cmd_t": topic, "temp_cmd_tpl": f"{name} {{{{ value }}}}"}
    found = discover(announce(CLIMATE | config), ("homeassistant/sensor/p/config", power))
    meter, setpoint = found.uncommented["input"]
    assert set(found.uncommented) == {"site", "input"}
    assert set(meter) == {"signal", "topic", "unit"}
    assert [setpoint[key] for key in ("zone", "command_topic", "command")] == [name, topic, command]
    assert found.text.replace("\n", "").isprintable()


@pytest.mark.parametrize("junk", [None, True, "x", [[]], {"a": {}}, 10**400, -1, 1e308], ids=type)
def test_junk_in_any_key_leaves_settings_that_load(discover, junk):
    keys = ("modes", "temp_step", "temp_unit", "name", "dev", "mode_stat_t", "temp_hi_stat_t")
    found = discover(
        announce(CLIMATE | dict.fromkeys(keys, junk)),
        ("zigbee2mqtt/a", ZIGBEE | dict.fromkeys(("system_mode", "last_seen"), junk)),
        ("zwave/7/67/0/setpoint/2", {"value": 24, "unit": junk, "time": junk}),
        ("zwave/7/49/0/Air_temperature", {"value": junk}),
        *streamed("b", temperature=24, state=junk, hvac_modes=junk, target_temp_step=junk),
    )
    inputs = SiteConfig.model_validate(found.uncommented).input
    assert len({source.zone for source in inputs if source.command_topic}) == 4


def test_two_thermostats_of_one_name_are_two_zones(discover):
    found = discover(("zigbee2mqtt/den", ZIGBEE), *streamed("den", state="cool", temperature=23))
    assert len(found.commands()) == 2
    assert "also listed under another topic" in found.text


def test_a_lone_set_point_does_not_take_the_place_of_the_zones(discover):
    lone = ("bms/ahu/setpoint", 22)
    assert discover(lone).zones() == [(None, "setpoint_c")]
    assert discover(lone, ("zigbee2mqtt/den", ZIGBEE)).config.setpoint_kinds
