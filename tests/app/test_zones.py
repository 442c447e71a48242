"""Thermostats, opting out and `check`, with the real daemon and broker."""

import json
import resource
import threading
import time

import pytest

from support.brokers import Watcher, retained, wait_for
from support.gateway import METER, NOON, flagged, newest
from support.pages import fetch
from support.sites import event, flexedge
from support.thermostats import Thermostat, zone_inputs


@pytest.fixture
def east(broker):
    """A thermostat on the broker that reports five times a second."""
    thermostat, client, done = Thermostat(), Watcher(broker.port, "t/+/set"), threading.Event()
    client.client.on_message = lambda _, __, message: thermostat.command(message.payload, 0)

    def report():
        while not done.wait(0.2):
            for payload in thermostat.reports(0):
                client.publish("t/east", payload)

    (reporter := threading.Thread(target=report)).start()
    yield thermostat
    done.set()
    reporter.join()
    client.close()


@pytest.fixture
def gateway(gateway, broker):
    tables = {"site": {"mode": "cooling", "comfort_c": [19, 26]}, "web": {"listen": "127.0.0.1:0"}}
    return gateway.configure(broker.url, input=[METER, *zone_inputs()], **tables).seed()


def call(watcher):
    watcher.publish("flexedge/v1/b/event", event(NOON, id="e").model_dump_json())


def test_a_zone_goes_back_at_a_clean_stop_and_after_a_kill(gateway, broker, watcher, east):
    gateway.start_online(watcher)
    call(watcher)
    wait_for(lambda: east.cool == 25)
    assert retained(broker.port, "t/#") == {}
    page = gateway.logged("the page is at")[0].split()[-1]
    wait_for(lambda: "Moved by +2.0" in fetch(page).text)
    gateway.stop()
    wait_for(lambda: east.cool == 23)

    gateway.start_online(watcher)
    wait_for(lambda: east.cool == 25)
    gateway.kill()
    gateway.set_clock(NOON + 7200)
    gateway.start_online(watcher)
    wait_for(lambda: east.cool == 23)
    assert [command["cool"] for command in east.commands] == [25, 23, 25, 23]


def test_on_a_disk_that_has_just_filled_up_no_zone_is_moved(gateway, watcher, east):
    gateway.start_online(watcher)
    watcher.publish("flexedge/v1/b/event", event(NOON + 600).model_dump_json())
    wait_for(lambda: newest(watcher, "status")["events"] and newest(watcher, "status")["zones"])
    # The journal is still short enough to be written, so the checkpoint is the first to fail.
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))
    gateway.set_clock(NOON + 601)
    wait_for(lambda: flagged(watcher, "disk_error") and gateway.logged("sending"))
    gateway.stop()
    assert {"cool": 25} not in east.commands


def test_a_command_opts_the_building_out_and_in(gateway, watcher, east, monkeypatch):
    gateway.start_online(watcher)
    call(watcher)
    wait_for(lambda: east.cool == 25)
    options = ("--config", gateway.settings)
    assert "'x', which is not booked" in flexedge("event", "opt-out", "x", *options).stderr
    assert flexedge("event", "opt-out", "--until", "2026-06-30", *options).exit_code == 0
    wait_for(lambda: east.cool == 23)
    assert not any(newest(watcher, "capacity")["offers"][0]["median_kw"])
    with monkeypatch.context() as patch:
        now = gateway.now()
        patch.setattr(time, "time", lambda: now)
        shown = flexedge("status", *options).stdout
    assert ("Opted out" in shown, "\neast " in shown) == (True, True)
    assert flexedge("event", "opt-in", *options).exit_code == 0
    wait_for(lambda: any(newest(watcher, "capacity")["offers"][0]["median_kw"]))


def test_check_lists_each_zone_with_its_command_and_sends_none(gateway, watcher, east):
    watcher.publish("t/old", json.dumps({"cool": 24}), retain=True)
    with gateway.settings.open("a") as settings:
        settings.write('[events]\nexclude_zones = ["eastt", "255"]\n')
    lines = flexedge("check", "--config", gateway.settings, "--seconds", 2).stdout.splitlines()
    sends = """a shed of 2 °C sends {"cool": 25} to t/east/set, then {"cool": 23}"""
    typo, first, second = (line for line in lines if " zones " in line)
    assert typo.endswith("Did you mean 'east'?")
    assert (first.startswith("ok"), first.endswith(sends)) == (True, True)
    assert (second.startswith("warn"), "set hold_min" in second) == (True, True)
    assert not east.commands
