"""Follows the first steps of docs/devices.md against a fresh broker."""

import contextlib
import json
import re
import shlex
import threading
import time
import tomllib
from pathlib import Path
from typing import get_args

from flexedge.files.settings import load_site
from flexedge.site.telemetry.skips import Reason
from flexedge.timeline.stamps import utc
from support import ROOT
from support.brokers import wait_for
from support.gateway import Gateway, newest
from support.sites import HOUR, config, flexedge

PAGE = ROOT / "docs" / "devices.md"


def report(client, now):
    """A Shelly Pro 3EM, a Zigbee2MQTT room sensor, and Open-Meteo's answer."""
    hours = [f"{utc(now + hour * HOUR):%FT%H}:00" for hour in range(48)]
    phases = {f"{phase}_act_power": 14_000.0 for phase in "abc"}
    room = {"battery": 90, "temperature": 24.2, "humidity": 40, "occupancy": True}
    weather = {
        "utc_offset_seconds": 0,
        "current_units": {"temperature_2m": "°C"},
        "current": {"time": f"{utc(now):%FT%H:%M}", "temperature_2m": 31.0},
        "hourly_units": {"temperature_2m": "°C"},
        "hourly": {"time": hours, "temperature_2m": [31.0] * 48},
    }
    client.publish("chiller/status/em:0", phases | {"id": 0, "total_act_power": 42_000.0})
    client.publish("zigbee2mqtt/room 204", room)
    client.publish("weather/open-meteo", weather)


@contextlib.contextmanager
def reporting(client):
    done = threading.Event()

    def repeat():
        while not done.wait(0.1):
            report(client, time.time())

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_fresh_broker_goes_from_discover_to_offers(tmp_path, broker, watcher, monkeypatch):
    block = re.search(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    block = block.replace("mqtt://localhost:1883", broker.url)
    discover, readings, check, run = (shlex.split(line)[1:] for line in block.splitlines())
    assert broker.url in discover
    monkeypatch.chdir(tmp_path)
    with reporting(watcher):
        Path(discover[-1]).write_text(flexedge(*discover[:-2], "--seconds", 3).stdout)
        assert load_site(Path("site.toml")).broker.url == broker.url
        shown = flexedge(*readings, "--seconds", 3).stdout.splitlines()
        assert flexedge(*check).exit_code == 0
    values = {line["signal"]: line["value"] for line in map(json.loads, shown) if "value" in line}
    assert values == {"hvac_kw": 42, "outdoor_temp_c": 31, "indoor_temp_c": 24.2, "occupancy": 1}

    # The gateway runs that last command on a clock that this test moves.
    assert run == ["run", "--config", "site.toml"]
    gateway = Gateway(tmp_path)
    try:
        gateway.start_online(watcher)

        def four_minutes_on():
            report(watcher, gateway.now())
            time.sleep(0.2)
            gateway.set_clock(gateway.now() + 240)
            return newest(watcher, "capacity")

        capacity = wait_for(four_minutes_on)
        gateway.stop()
    finally:
        gateway.kill()
    assert capacity["site"] == "office-7"
    assert "warming_up" in capacity["flags"]
    assert any(kw and kw > 0 for offer in capacity["offers"] for kw in offer["median_kw"])
    assert {round(kw, 6) for kw in gateway.stored().values()} == {42}


def test_the_inputs_on_the_page_are_valid_settings():
    blocks = re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(config(**tomllib.loads("".join(blocks))).input) == len(blocks) > 0


def test_the_page_explains_every_reason_for_skipping():
    assert [why for why in get_args(Reason) if f"`{why}`" not in PAGE.read_text()] == []
