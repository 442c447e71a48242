"""Sessions, above all where the broker takes the login for the client id."""

from types import SimpleNamespace

import pytest

from flexedge.config.broker import BrokerSettings
from flexedge.runtime.mqtt.client import Client
from support.brokers import Mosquitto, free_port, wait_for
from support.certificates import Authority, write_passwords
from support.gateway import NOON, newest
from support.sites import HOUR, event, flexedge

EVENTS = "flexedge/v1/b/event"


@pytest.fixture(params=["password", "certificate"])
def hub(request, tmp_path, serve, watch):
    """A broker with an open port for the watcher, and one where site b has a single session."""
    port = free_port()
    settings = "allow_anonymous true\n"
    settings += f"listener {port} 127.0.0.1\nuse_username_as_clientid true\n"
    if request.param == "password":
        settings += f"password_file {write_passwords(tmp_path / 'passwords', b='pw')}\n"
        (tmp_path / "password").write_text("pw")
        scheme, login = "mqtt:", {"username": "b", "password_file": tmp_path / "password"}
    else:
        authority = Authority(tmp_path)
        settings += "certfile {}\nkeyfile {}\n".format(*authority.issue("broker"))
        settings += f"cafile {authority.certificate}\n"
        settings += "require_certificate true\nuse_identity_as_username true\n"
        files = (authority.certificate, *authority.issue("b"))
        scheme, login = (
            "mqtts:",
            dict(zip(("ca_file", "cert_file", "key_file"), files, strict=True)),
        )

    def table(via=None):
        url = via.url if via else f"mqtt://127.0.0.1:{port}"
        return {"url": url.replace("mqtt:", scheme)} | {k: str(v) for k, v in login.items()}

    watcher = watch(serve(Mosquitto(tmp_path, settings)))
    return SimpleNamespace(port=port, table=table, watcher=watcher)


def queue_an_event(gateway, watcher):
    gateway.start_online(watcher)
    gateway.stop()
    wait_for(lambda: newest(watcher, "status")["online"] is False)
    watcher.publish(EVENTS, event(NOON + 2 * HOUR).model_dump_json())


def test_an_event_queued_for_a_site_survives_its_return_over_a_slow_link(gateway, hub, relay):
    link = relay(hub)
    queue_an_event(gateway.configure("", broker=hub.table(link)), hub.watcher)
    # Longer than the wait after which a silent broker is suspected of knowing no MQTT 5.
    link.delay_s = 1.1
    gateway.start()
    wait_for(lambda: gateway.logged("broker: connected")[1:])
    link.delay_s = 0
    assert wait_for(lambda: newest(hub.watcher, "status").get("events"))
    assert all("MQTT 5" in line for line in gateway.logged("broker: connected"))


def test_check_leaves_what_is_queued_for_a_stopped_site(gateway, hub):
    queue_an_event(gateway.configure("", broker=hub.table()), hub.watcher)
    result = flexedge("check", "--config", gateway.settings, "--seconds", 0.1)
    assert "ok    broker" in result.stdout
    gateway.start()
    assert wait_for(lambda: newest(hub.watcher, "status").get("events"))


def test_check_leaves_a_running_site_online_and_subscribed(gateway, hub):
    gateway.configure("", broker=hub.table()).start_online(hub.watcher)
    result = flexedge("check", "--config", gateway.settings, "--seconds", 0.1)
    assert "ok    broker" in result.stdout
    hub.watcher.publish(EVENTS, event(NOON + 2 * HOUR).model_dump_json())
    wait_for(lambda: newest(hub.watcher, "status").get("events"))
    assert all(status["online"] for status in hub.watcher.payloads("/status"))
    assert not any(message.topic.endswith("/result") for message in hub.watcher.messages)

    gateway.kill()
    wait_for(lambda: newest(hub.watcher, "status")["online"] is False)


def test_a_kept_session_repeats_until_acknowledged_and_can_be_discarded(mosquitto, watch):
    settings, watcher = BrokerSettings(url=mosquitto.url), watch(mosquitto)

    def first_heard(acknowledge=False):
        with Client(settings, "kept", keep_session=True) as client:
            client.subscribe(["t"])
            watcher.publish("t", "live")
            message = client.receive(30)
            while acknowledge and client.receive(0.2):
                pass
            if acknowledge:
                client.acknowledge()
            return message.payload

    with Client(settings, "kept", keep_session=True) as client:
        client.subscribe(["t"])
    watcher.publish("t", "queued")
    assert [first_heard(), first_heard(True), first_heard(True)] == [b"queued", b"queued", b"live"]

    watcher.publish("t", "queued")
    with Client(settings, "kept"):
        pass
    assert first_heard() == b"live"
