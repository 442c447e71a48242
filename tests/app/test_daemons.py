"""The page, Home Assistant and `flexedge status`, with the real daemons and brokers."""

import contextlib
import re
import subprocess
import sys
import time

from support import fleets
from support.brokers import Mosquitto, free_port, listening, retained, wait_for
from support.gateway import flagged
from support.pages import fetch
from support.sites import flexedge, settings, write_toml


def addresses(gateway):
    return re.findall(r"the page is at (\S+)", "".join(gateway.log))


def test_a_site_shows_itself_everywhere(tmp_path, gateway, broker, watcher, monkeypatch):
    with contextlib.ExitStack() as stack:
        uplink = Mosquitto(tmp_path)
        uplink.start()
        stack.callback(uplink.stop)
        tables = {"uplink": {"url": uplink.url}, "publish": {"home_assistant": True}}
        gateway.configure(broker.url, web={"listen": "127.0.0.1:0"}, **tables).seed()
        gateway.start_online(watcher)
        wait_for(lambda: watcher.payloads("/capacity"))
        (url,) = wait_for(lambda: addresses(gateway))
        assert "Likely" in fetch(url).text
        assert "flexedge_offer_min_kw{" in fetch(f"{url}metrics").text
        assert fetch(f"{url}healthz").status == 200
        wait_for(lambda: len(retained(broker.port, "homeassistant/#")) == 9)

        with monkeypatch.context() as patch:
            now = gateway.now()
            patch.setattr(time, "time", lambda: now)
            result = flexedge("status", "--config", gateway.settings)
        assert (result.exit_code, "shed 2 °C, 1 h" in result.stdout) == (0, True)

        gateway.configure(broker.url, web={"listen": "no address"}, **tables).reload()
        wait_for(lambda: flagged(watcher, "settings_refused"))
        assert "The changed settings could not be used" in fetch(url).text

        gateway.configure(broker.url, **tables).stop()
        assert retained(uplink.port, "homeassistant/#") == {}
    result = flexedge("status", "--config", gateway.settings)
    assert (result.exit_code, result.stdout.split(".")[0]) == (1, "b is offline")


def test_a_taken_port_costs_only_the_page(gateway, broker, watcher):
    gateway.configure(broker.url, web={"listen": f"127.0.0.1:{broker.port}"}).seed()
    gateway.start_online(watcher)
    wait_for(lambda: flagged(watcher, "web_down") and watcher.payloads("/capacity"))
    assert "another program is using that port" in "".join(gateway.log)


def test_an_aggregator_serves_the_page_and_answers_status(tmp_path, broker, watcher):
    port = free_port()
    tables = {"broker": {"url": broker.url}, "web": {"listen": f"127.0.0.1:{port}"}}
    path = write_toml(tmp_path / "fleet.toml", {"fleet": {"id": "f", "timezone": "UTC"}} | tables)
    watcher.publish("flexedge/v1/hall/capacity", fleets.capacity("hall", int(time.time())), True)
    with subprocess.Popen([sys.executable, "-m", "flexedge", "aggregate", "--config", path]) as run:
        try:
            wait_for(lambda: listening(port))
            wait_for(lambda: any(status["members"] for status in watcher.payloads("f/status")))
            assert "<strong>hall</strong>" in fetch(f"http://127.0.0.1:{port}/").text
            assert "The total holds 1 member" in flexedge("status", "--config", path).stdout
        finally:
            run.terminate()


def test_nothing_of_it_is_imported_unless_it_is_switched_on(tmp_path, broker):
    path = write_toml(tmp_path / "site.toml", settings(broker={"url": broker.url}))
    program = (
        "import pathlib, sys; from flexedge.app.daemons import site_daemon;"
        "from flexedge.files.settings import load_site;"
        "site_daemon(load_site(pathlib.Path(sys.argv[1]))); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program, path], text=True).split()
    optional = {"flexedge.ui.page", "flexedge.ui.latest", "jinja2", "prometheus_client", "httpx"}
    assert "flexedge.site.agent" in modules
    assert not optional & set(modules)
