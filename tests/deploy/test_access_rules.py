"""The shipped broker settings, in a real Mosquitto."""

import contextlib

import paho.mqtt.client as mqtt
import pytest

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.runtime.mqtt.client import Client
from flexedge.runtime.mqtt.credentials import Credentials
from support import ROOT
from support.brokers import Mosquitto, Watcher, free_port, wait_for
from support.certificates import Authority, write_passwords
from support.gateway import NOON, SERIES, Gateway, newest
from support.sites import HOUR, event

SHIPPED = ROOT / "deploy/mosquitto"
OWN = (*SERIES, "status", "result")


def shipped(name, folder):
    """Its text, less the first listener, which `Mosquitto` supplies, and with the test's paths."""
    lines = (SHIPPED / name).read_text().splitlines(keepends=True)
    text = "".join(line for line in lines if not line.startswith("listener 1883"))
    text = text.replace("/etc/mosquitto/aggregator.acl", str(SHIPPED / "aggregator.acl"))
    return text.replace("/etc/mosquitto/certs", str(folder)).replace("/etc/mosquitto", str(folder))


class Hub:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._authority = Authority(folder)
        self._authority.issue("broker")
        write_passwords(folder / "passwords", fleet="fleet-pw", a="a-pw", b="b-pw")
        self.tls_port = free_port()
        settings = shipped("aggregator.conf", folder)
        self.broker = Mosquitto(folder, settings.replace(" 8883", f" {self.tls_port} 127.0.0.1"))
        self.broker.start()
        stack.callback(self.broker.stop)

    def client(self, user):
        watcher = Watcher(self.broker.port, "#", login=(user, f"{user}-pw"))
        return self._stack.enter_context(contextlib.closing(watcher))

    def uplink(self, site):
        (password := self._folder / f"{site}.password").write_text(f"{site}-pw\n")
        return {
            "url": f"mqtts://127.0.0.1:{self.tls_port}",
            "username": site,
            "password_file": str(password),
            "ca_file": str(self._authority.certificate),
        }


@pytest.fixture
def hub(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Hub(tmp_path, stack)


def heard_until(watcher, last):
    wait_for(lambda: any(message.topic.endswith(last) for message in watcher.messages))
    return [message.topic.removeprefix("flexedge/v1/") for message in watcher.messages]


def test_a_site_writes_only_its_own_topics_and_no_event(hub):
    fleet, site = hub.client("fleet"), hub.client("a")
    for owner in ("b", "fleet", "a"):
        for kind in ("event", "guidance", *OWN):
            site.publish(f"flexedge/v1/{owner}/{kind}", "{}")
    assert heard_until(fleet, "/a/result") == [f"a/{kind}" for kind in OWN]


def test_a_site_reads_only_its_own_events_and_the_guidance(hub):
    fleet, site, other = hub.client("fleet"), hub.client("a"), hub.client("b")
    other.publish("flexedge/v1/b/capacity", "{}")
    for topic in ("b/event", "fleet/capacity", "a/event", "fleet/guidance"):
        fleet.publish(f"flexedge/v1/{topic}", "{}")
    assert heard_until(site, "guidance") == ["a/event", "fleet/guidance"]


def test_nobody_gets_in_without_a_login(hub):
    with (
        pytest.raises(InputError, match="refused the connection"),
        Client(BrokerSettings(url=hub.broker.url)),
    ):
        pass


def test_an_agent_works_under_the_rules_and_keeps_its_session(hub, broker, tmp_path):
    fleet = hub.client("fleet")
    gateway = Gateway(tmp_path).configure(broker.url, uplink=hub.uplink("b")).seed()
    try:
        gateway.start_online(fleet)
        twin = Credentials(BrokerSettings(**hub.uplink("a"))).client(
            "flexedge-uplink-b", mqtt.MQTTv5
        )
        twin.connect("127.0.0.1", hub.tls_port)
        wait_for(lambda: twin.loop(0.1) or twin.is_connected())
        twin.disconnect()

        fleet.publish("flexedge/v1/b/event", event(NOON + 2 * HOUR).model_dump_json())
        for hour in (1, 2):
            gateway.set_clock(NOON + hour * HOUR)
            wait_for(lambda hour=hour: len(fleet.payloads("/capacity")) > hour)
        gateway.pass_time(fleet, 20, 40)
        wait_for(lambda: newest(fleet, "result"))
        assert all(status["online"] for status in fleet.payloads("/status"))
        assert not gateway.logged("WARNING uplink")
    finally:
        gateway.kill()


def test_the_gateway_s_broker_queues_qos_0_for_an_absent_agent(tmp_path):
    write_passwords(tmp_path / "passwords", b="b-pw")
    (tmp_path / "password").write_text("b-pw")
    broker = Mosquitto(tmp_path, shipped("gateway.conf", tmp_path))
    broker.start()
    login = {"username": "b", "password_file": "password"}
    gateway = Gateway(tmp_path).configure(broker.url, broker=login)
    with contextlib.ExitStack() as stack:
        stack.callback(broker.stop)
        watcher = stack.enter_context(contextlib.closing(Watcher(broker.port, login=("b", "b-pw"))))
        stack.callback(gateway.kill)
        gateway.start_online(watcher)
        gateway.stop()
        wait_for(lambda: newest(watcher, "status")["online"] is False)
        for second in range(0, HOUR + 1, 2):
            watcher.client.publish("meter", f'{{"t": {NOON - HOUR + second}, "kw": 42}}', 0)
        watcher.publish("done", "")
        gateway.start_online(watcher)
        gateway.stop()
        wait_for(lambda: newest(watcher, "status")["online"] is False)
        assert newest(watcher, "status")["readings"] == HOUR // 2 + 1
