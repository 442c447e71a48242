"""The daemon, Mosquitto and a real Home Assistant, set up as docs/home-assistant.md says.

It needs an environment and a network namespace of its own, so it is not collected with the tests:

    make test-home-assistant
"""

import json
import re
import subprocess
import tomllib

import pytest

from flexedge.timeline.stamps import iso
from support import ROOT
from support.brokers import Mosquitto, Watcher, retained, wait_for
from support.gateway import METER, NOON, flagged, newest, send_load
from support.home_assistant import HomeAssistantCore
from support.sites import HOUR, flexedge

PAGE = (ROOT / "docs/home-assistant.md").read_text("utf-8")
SWITCH = "switch.b_opt_out"
#: By thermostat: its state topics, named as in a discovery message, and what it reports on them.
THERMOSTATS = {
    "office": {"mode": "cool", "temperature": 24},
    "hall": {"mode": "heat_cool", "temperature_low": 20, "temperature_high": 23.5},
    "store": {"mode": "off", "temperature": 22},
}
NORMAL = {"office": [24], "hall": [20, 23.5], "store": [22]}
SHEDDING = {"office": [26], "hall": [20, 25.5], "store": [22]}


def blocks(language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))


@pytest.fixture(autouse=True, scope="module")
def _only_loopback():
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    assert [link["ifname"] for link in links if link] == ["lo"], "run `make test-home-assistant`"


@pytest.fixture
def broker(tmp_path):
    started = Mosquitto(tmp_path)
    started.start()
    yield started
    started.stop()


@pytest.fixture
def devices(broker):
    """The thermostats behind Home Assistant. Each reports what it is told; `told` lists that."""
    link = Watcher(broker.port, "devices/+/+/set")
    link.told = []

    def obey(client, _, message):
        _, name, key, _ = message.topic.split("/")
        link.told.append((name, key, message.payload.decode()))
        client.publish(message.topic.removesuffix("/set"), message.payload, 1, retain=True)

    link.client.on_message = obey
    yield link
    link.close()


@pytest.fixture
def hass(tmp_path, broker, devices):
    core = HomeAssistantCore(tmp_path / "hass", broker.port, blocks("yaml"))
    try:
        core.wait_until_started()
        for name, reports in THERMOSTATS.items():
            install_thermostat(devices, name, reports)
        wait_for(lambda: set_points(core) == NORMAL)
        wait_for(lambda: has_streamed(broker))
        yield core
    finally:
        core.stop()
        print(core.log())


@pytest.fixture
def site(gateway, broker, watcher, hass):
    """The daemon, started after Home Assistant, so that all it knows of the zones is retained."""
    tables = tomllib.loads(blocks("toml"))
    tables["input"].append(METER)
    gateway.configure(broker.url, **tables).seed().start_online(watcher)
    wait_for(lambda: zone_states(watcher) == {"office": "normal", "hall": "normal", "store": "off"})
    return gateway


def install_thermostat(devices, name, reports):
    config = {"name": name, "modes": ["off", "cool", "heat", "heat_cool"], "temp_step": 0.5}
    config |= {"current_temperature_topic": f"devices/{name}/air"}
    devices.publish(f"devices/{name}/air", 23, retain=True)
    for key, value in reports.items():
        topic = f"devices/{name}/{key}"
        config |= {f"{key}_state_topic": topic, f"{key}_command_topic": f"{topic}/set"}
        devices.publish(topic, value, retain=True)
    devices.publish(f"homeassistant/climate/{name}/config", config, retain=True)


def set_points(hass):
    keys = ("temperature", "target_temp_low", "target_temp_high")
    return {
        entity.removeprefix("climate."): [shown[key] for key in keys if shown.get(key)]
        for entity, shown in hass.states().items()
        if entity.startswith("climate.")
    }


def has_streamed(broker):
    wanted = {"office/state": b"cool", "hall/state": b"heat_cool", "store/state": b"off"}
    wanted |= {"office/temperature": b"24.0", "store/temperature": b"22.0"}
    wanted |= {"hall/target_temp_low": b"20.0", "hall/target_temp_high": b"23.5"}
    held = retained(broker.port, "ha/climate/#")
    said = {topic.removeprefix("ha/climate/"): one.payload for topic, one in held.items()}
    return wanted.items() <= said.items()


def zone_states(watcher):
    return {zone["name"]: zone["state"] for zone in newest(watcher, "status").get("zones", ())}


def book(watcher, start, change_c):
    event = {"id": f"e{start}", "start": iso(start), "end": iso(start + HOUR)}
    watcher.publish("flexedge/v1/b/event", event | {"setpoint_change_c": change_c})


def test_it_accepts_every_entity_that_the_site_announces(site, hass, broker, watcher):
    def shown():
        states = hass.states().items()
        return {one["friendly_name"]: one for name, one in states if ".b_" in name}

    def live():
        states = shown().items()
        return {name for name, one in states if one["state"] not in ("unavailable", "unknown")}

    send_load(watcher, NOON, NOON + 60, kw=60)
    wait_for(lambda: newest(watcher, "capacity"))
    configs = retained(broker.port, "homeassistant/#")
    ours = [one for topic, one in configs.items() if re.search("/flexedge_b/.+/config", topic)]
    names = {f"b {json.loads(one.payload)['name']}" for one in ours}
    assert len(names) == 8
    wait_for(lambda: live() == names)
    offers = newest(watcher, "capacity")["offers"]
    offer = next(o for o in offers if (o["direction"], o["step_c"]) == ("shed", 2))
    assert float(shown()["b Can shed"]["state"]) == offer["min_kw"]["0.9"][0]
    assert shown()["b Can shed"]["median_kw"] == offer["median_kw"][0]
    assert not re.search(r"^(WARNING|ERROR) \S*(mqtt|sensor|switch|template)", hass.log(), re.M)
    site.stop()
    wait_for(lambda: {one["state"] for one in shown().values()} == {"unavailable"})


def test_an_event_moves_its_climate_entities_and_puts_them_back(site, hass, watcher, devices):
    book(watcher, NOON + HOUR, change_c=2)
    wait_for(lambda: newest(watcher, "status")["events"])
    site.pass_time(watcher, 1)
    wait_for(lambda: set_points(hass) == SHEDDING)
    wait_for(lambda: zone_states(watcher) == {"office": "moved", "hall": "moved", "store": "off"})
    site.pass_time(watcher, 2)
    wait_for(lambda: set_points(hass) == NORMAL)
    wait_for(lambda: zone_states(watcher) == {"office": "normal", "hall": "normal", "store": "off"})
    assert [value for name, _, value in devices.told if name == "office"] == ["26.0", "24.0"]
    assert "store" not in {name for name, _, _ in devices.told}


def test_its_opt_out_switch_ends_an_event_and_refuses_the_next(site, hass, watcher):
    def switch():
        return hass.states().get(SWITCH, {}).get("state")

    book(watcher, NOON, change_c=2)
    wait_for(lambda: set_points(hass) == SHEDDING and switch() == "off")
    hass.call("switch.turn_on", SWITCH)
    wait_for(lambda: set_points(hass) == NORMAL and switch() == "on")
    wait_for(lambda: flagged(watcher, "opted_out"))
    assert hass.states()[SWITCH]["until"]
    refusals = newest(watcher, "status")["refusals"]
    book(watcher, NOON + 2 * HOUR, change_c=2)
    wait_for(lambda: newest(watcher, "status")["refusals"] > refusals)
    hass.call("switch.turn_off", SWITCH)
    wait_for(lambda: switch() == "off" and not flagged(watcher, "opted_out"))
    assert set_points(hass) == NORMAL


def test_the_automation_sets_one_entitys_temperature_and_nothing_else(hass, watcher, devices):
    for name, payload in [
        ("office", "26"),
        ("office", "not JSON"),
        ("office", [26]),
        ("office", {"hvac_mode": "off"}),
        ("office", {"temperature": "nan"}),
        ("office", {"temperature": "{{ 20 + 6 }}"}),
        ("hall", {"target_temp_high": 26}),
        ("office,climate.store", {"temperature": 26}),
        ("nowhere", {"temperature": 26, "entity_id": "climate.store"}),
        ("office", {"temperature": 25, "hvac_mode": "heat", "entity_id": "all"}),
    ]:
        watcher.publish(f"ha/climate/{name}/set", payload)
    # The automation works through its queue in order, so the others are done by now.
    wait_for(lambda: set_points(hass)["office"] == [25])
    assert devices.told == [("office", "temperature", "25.0")]
    assert hass.states()["climate.office"]["state"] == "cool"


def test_discover_finds_the_commands_of_the_page_in_its_state_stream(hass, broker):
    printed = flexedge("discover", "--broker", broker.url, "--topic", "ha/#", "--seconds", 3).stdout
    found = tomllib.loads(re.sub(r"^# (?=command)", "", printed, flags=re.MULTILINE))["input"]
    documented = tomllib.loads(blocks("toml"))["input"]

    def terms(source, zone):
        keys = ("signal", "topic", "command_topic", "command")
        return tuple(re.sub(r"\+|\{zone\}", zone, source.get(key, "")) for key in keys)

    for zone, count in (("office", 3), ("hall", 4)):
        own = {terms(source, zone) for source in found if source["zone"] == zone}
        assert len(own) == count
        assert own <= {terms(source, zone) for source in documented}
