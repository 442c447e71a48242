"""The whole demo as a user runs it, and the devices that feed it."""

import os
import re
import subprocess
import urllib.request
from urllib.parse import urlsplit

import pytest

from flexedge.app.demo import campus, devices
from flexedge.app.demo.building import SimulatedBuilding
from flexedge.app.demo.simulation import temporary_simulation
from flexedge.messages.topics import Incoming
from support.brokers import listening
from support.imports import flexedge_without
from support.sites import new_agent


def test_it_shows_offers_their_sum_an_event_and_its_settlement_then_ends(tmp_path):
    done = subprocess.run(
        flexedge_without(["torch"], "demo", "--speed", "1000000"),
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.splitlines() == ["Learning from 21 days with 10 test events"]
    assert list(tmp_path.iterdir()) == []
    offers, _, rest = done.stdout.partition("The grid asks")
    assert re.search(r"campus +http://127.0.0.1:\d+/", offers)
    for name in ("office", "library", "clinic", "together"):
        assert re.search(rf"{name} +\d+ to \d+ +\d+ to \d+ .* events", offers)
    total = re.search(r"together +(\S+) +\S+ +(\S+) \(.*\) +(\S+) +met", rest)
    committed_kw, measured_kw, true_kw = map(float, total.groups())
    assert true_kw >= committed_kw > 0
    assert measured_kw == pytest.approx(true_kw, rel=0.2)


def test_every_daemon_serves_its_page_until_the_stage_is_left():
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with temporary_simulation() as simulation, simulation.running():
        pages = simulation.pages
        for name, url in pages.items():
            with direct.open(url, timeout=60) as page:
                assert name in page.read().decode()
    assert list(pages) == ["campus", "office", "library", "clinic"]
    ports = [simulation.broker.port, *(urlsplit(url).port for url in pages.values())]
    assert not any(map(listening, ports))


def test_the_agent_reads_from_the_devices_what_the_sensors_measured(tmp_path):
    tenant = campus.TENANTS[0]
    config = campus.site_config(tenant, "mqtt://127.0.0.1:1883", tmp_path)
    agent, now = new_agent(config), campus.OPENING
    step, _ = SimulatedBuilding(tenant.design, campus.WEATHER, config.calendar(), now).step(
        campus.STEP_S
    )
    for topic, body in devices.reports(tenant.id, step, config.zone).items():
        agent.receive(Incoming(topic, body.encode(), now))
    [read] = agent.telemetry.close(now + campus.STEP_S)
    assert read.values == pytest.approx(step.values, abs=0.06)
