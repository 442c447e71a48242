"""WebSockets and ALPN."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.runtime.mqtt.client import Client
from support.brokers import Mosquitto, free_port, listening, wait_for
from support.certificates import Authority
from support.gateway import NOON, newest
from support.sites import HOUR, event, flexedge


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_a_site_works_over_websockets(scheme, gateway, tmp_path, serve, watch):
    port = free_port()
    table = {"url": f"{scheme}://127.0.0.1:{port}"}
    settings = f"allow_anonymous true\nlistener {port} 127.0.0.1\nprotocol websockets\n"
    settings += "socket_domain ipv4\n"
    if scheme == "wss":
        authority = Authority(tmp_path)
        settings += "certfile {}\nkeyfile {}\n".format(*authority.issue("broker"))
        table["ca_file"] = str(authority.certificate)
    watcher = watch(serve(Mosquitto(tmp_path, settings)))
    wait_for(lambda: listening(port))
    gateway.configure("", broker=table).seed().start_online(watcher)
    watcher.publish("flexedge/v1/b/event", event(NOON + 2 * HOUR).model_dump_json())
    wait_for(lambda: newest(watcher, "capacity") and newest(watcher, "status")["events"])
    assert "ok    broker" in flexedge("check", "--config", gateway.settings, "--seconds", 0).stdout
    gateway.stop()
    assert len(gateway.logged("broker: connected")) == 1


def test_a_port_without_websockets_is_named(mosquitto):
    settings = BrokerSettings(url=mosquitto.url.replace("mqtt:", "ws:"))
    with pytest.raises(InputError, match="WebSocket"), Client(settings):
        pass


@pytest.mark.parametrize(
    ("url", "address", "path"),
    [
        ("ws://host", ("host", 80), "/mqtt"),
        ("wss://host/a/b", ("host", 443), "/a/b"),
        ("mqtts://host/", ("host", 8883), None),
    ],
)
def test_a_url_may_leave_out_the_port_and_the_path(url, address, path):
    settings = BrokerSettings(url=url)
    assert (settings.address, settings.websocket_path) == (address, path)


@pytest.mark.parametrize("alpn", ["x-amzn-mqtt-ca", ["other", "x-amzn-mqtt-ca"]])
def test_alpn_is_offered_in_the_handshake(alpn, tmp_path):
    """Mosquitto's listeners ignore ALPN, so a bare TLS server stands in."""
    authority = Authority(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("broker"))
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])

    def agree(listener):
        with listener:
            plain = listener.accept()[0]
        with context.wrap_socket(plain, server_side=True) as wire:
            return wire.selected_alpn_protocol()

    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(30)
    url = f"mqtts://127.0.0.1:{listener.getsockname()[1]}"
    settings = BrokerSettings(url=url, ca_file=authority.certificate, alpn=alpn)
    with ThreadPoolExecutor() as pool:
        agreed = pool.submit(agree, listener)
        with pytest.raises(InputError), Client(settings):
            pass
        assert agreed.result() == "x-amzn-mqtt-ca"
