import tomllib

import pytest

from flexedge.files.settings import load_site
from support.devices import proto, sparkplug, write_capture
from support.sites import MONDAY, flexedge, settings, write_toml


@pytest.fixture
def discover(tmp_path):
    def run(*messages):
        """The inputs as (signal, topic, field, unit, time), once the output has been loaded."""
        capture = write_capture(tmp_path / "capture", [(MONDAY, *m) for m in messages])
        run.text = flexedge("discover", capture, "--timezone", "Europe/Berlin").stdout
        (tmp_path / "site.toml").write_text(run.text)
        inputs = load_site(tmp_path / "site.toml").input
        return [(s.signal, s.topic, s.field, s.unit, s.time) for s in inputs]

    return run


def test_a_meter_that_says_the_same_in_several_ways_is_counted_once(discover):
    phases = {"a_act_power": 1, "b_act_power": 2, "total_act_power": 3, "total_aprt_power": 4}
    assert discover(
        ("chiller/status/em:0", phases),
        ("chiller/status/emdata:0", {"total_act": 900.5, "total_act_ret": 0}),
        ("chiller/status/temperature:0", {"tC": 41.0, "tF": 105.8}),
        ("chiller/events/rpc", {"params": {"ts": MONDAY, "em:0": phases}}),
    ) == [("hvac_kw", "chiller/status/em:0", "total_act_power", "W", None)]


def test_the_phases_of_a_meter_with_no_total_are_all_kept(discover):
    topics = [f"shellies/em3/emeter/{phase}/power" for phase in range(3)]
    others = [("shellies/em3/emeter/0/total", "9000"), ("shellies/em3/emeter/0/pf", "0.9")]
    found = discover(*((topic, "800.5") for topic in topics), *others)
    assert found == [("total_kw", topic, None, "W", None) for topic in topics]
    assert "CHECK: the signal is a guess" in discover.text


def test_only_one_meter_becomes_the_whole_building(discover):
    def tasmota(name, watts):
        return f"tele/{name}/SENSOR", {"Time": "2026-06-01T02:00:00", "ENERGY": {"Power": watts}}

    assert discover(tasmota("a", 50), tasmota("b", [900, 800]), tasmota("pv", 5000)) == [
        ("total_kw", "tele/b/SENSOR", "sum(ENERGY.Power)", "W", "Time")
    ]
    assert discover.text.count("# Left out") == 2


def test_a_stamp_that_disagrees_with_the_clock_is_not_used(discover):
    assert discover(("tele/ahu/SENSOR", {"Time": "2026-06-01T01:00:00", "Power": 5}))[0][4] is None


def test_home_assistant_announcements_give_inputs_before_any_reading(discover):
    power = {"~": "n1", "stat_t": "~/s", "dev_cla": "power", "unit_of_meas": "kW", "name": "HVAC"}
    climate = {"p": "climate", "temp_stat_t": "t/set_to", "curr_temp_t": "t/now", "temp_unit": "F"}
    chip = {"stat_t": "c", "dev_cla": "temperature", "unit_of_meas": "°C", "ent_cat": "diagnostic"}
    assert discover(
        (
            "homeassistant/sensor/n1/p/config",
            power | {"val_tpl": "{{ value_json['a b'][0]|float }}"},
        ),
        ("homeassistant/sensor/n2/config", power | {"~": "n2", "val_tpl": "{{ value|int / 10 }}"}),
        ("homeassistant/sensor/own/config", power | {"~": "flexedge/v1/b"}),
        ("homeassistant/sensor/chip/config", chip),
        ("homeassistant/sensor/removed/config", ""),
        ("homeassistant/device/t/config", {"cmps": {"one": climate}}),
    ) == [
        ("hvac_kw", "n1/s", '"a b"[0]', "kW", None),
        ("cooling_setpoint_c", "t/set_to", None, "degF", None),
        ("indoor_temp_c", "t/now", None, "degF", None),
    ]
    assert "for the template {{ value|int / 10 }}" in discover.text


def test_an_announced_unit_goes_before_a_guess(discover):
    power = {"state_topic": "mains/power", "device_class": "power", "unit_of_measurement": "kW"}
    found = discover(("mains/power", "42"), ("homeassistant/sensor/m/config", power))
    assert found == [("total_kw", "mains/power", None, "kW", None)]
    assert "read 42\n" in discover.text


def test_every_payload_format_is_recognised(discover):
    in_kw = proto((1, "engUnit"), (2, proto((8, "kW"))))
    birth = sparkplug(MONDAY, {"name": "AHU/Power", "double": 7.0, "properties": in_kw})
    assert discover(
        ("spBv1.0/g/DBIRTH/n/d", birth),
        ("telegraf", "modbus,name=mains power_kw=31,voltage=230"),
        ("station", "tempf=50&dateutc=2026-06-01+00%3A00%3A00"),
        ("senml", [{"n": "room/temp", "u": "Cel", "v": 21}]),
    ) == [
        ("hvac_kw", "spBv1.0/g/+/n/d", "AHU/Power", "kW", None),
        ("total_kw", "telegraf", "power_kw", "kW", None),
        ("outdoor_temp_c", "station", "tempf", "degF", "join('', [dateutc, 'Z'])"),
        ("indoor_temp_c", "senml", "room/temp", "degC", None),
    ]


def test_a_forecast_of_openweathermap_is_recognised(discover):
    found = discover(("owm", {"list": [{"dt": MONDAY + 3600, "main": {"temp": 290}}]}))
    assert found == [("outdoor_temp_c", "owm", "list[].main.temp", "K", "list[].dt")]
    assert "forecast = true" in discover.text


def test_a_hostile_name_cannot_add_settings_or_steer_the_terminal(discover):
    name = 'hvac\n[uplink]\nurl = "mqtt://elsewhere"\x1b[2J'
    power = {"stat_t": "a\"'\\b", "dev_cla": "power", "unit_of_meas": "W", "name": name}
    assert discover(("homeassistant/sensor/x/config", power))[0][1] == "a\"'\\b"
    assert set(tomllib.loads(discover.text)) == {"site", "input"}
    assert "\x1b" not in discover.text


def test_other_tables_of_the_given_settings_are_kept(tmp_path):
    login = {"url": "mqtts://broker.example", "username": "u", "password_file": "secret"}
    start = write_toml(tmp_path / "start.toml", settings(broker=login, offer={"step_c": [1, 2]}))
    result = flexedge("discover", write_capture(tmp_path / "capture", []), "--config", start)
    (tmp_path / "site.toml").write_text(result.stdout)
    assert load_site(tmp_path / "site.toml").model_dump() == load_site(start).model_dump()
    assert "No input is hvac_kw or total_kw" in result.stderr


@pytest.mark.parametrize("option", ["--broker", "--timezone", "--id", "--topic"])
def test_a_bad_option_is_named(tmp_path, option):
    result = flexedge("discover", write_capture(tmp_path / "capture", []), option, "a/#/b")
    assert result.exit_code == 2
    assert f"{option}:" in result.stderr


def test_a_message_with_endless_values_names_or_digits_is_dealt_with(discover):
    digits = "9" * 4300
    assert discover(
        ("hvac/many", {f"power {number}": 1 for number in range(3000)}),
        ("hvac/name", {"power " + "A" * 100_000: 1}),
        ("hvac/digits", f'[{{"n": "power", "bv": {digits}, "v": {digits}}}]'),
    ) == [("hvac_kw", "hvac/many", '"power 0"', "W", None)]
    assert "no value to show" in discover.text


def test_the_offers_that_flexedge_shows_to_home_assistant_are_no_meters(discover):
    sensor = {"state_topic": "ha/b/state", "device_class": "power", "unit_of_measurement": "kW"}
    assert discover(
        ("ha/b/state", {"shed_kw": 12}),
        ("homeassistant/sensor/b/shed/config", sensor | {"origin": {"name": "flexedge"}}),
        ("mains/power", "42"),
    ) == [("total_kw", "mains/power", None, "W", None)]
