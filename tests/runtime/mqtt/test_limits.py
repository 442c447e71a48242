"""Brokers that lack a feature or set a limit: the daemon, the commands' client, and `check`."""

import socketserver
import threading

import pytest

from flexedge.app.check_broker import largest_message
from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.runtime.mqtt import limits
from flexedge.runtime.mqtt.client import Client, TooLargeError
from support.brokers import Mosquitto, wait_for
from support.gateway import METER, NOON, flagged, newest
from support.sites import HOUR, config, event, flexedge

SIZE_LIMITS = ["message_size_limit 10000", "max_packet_size 10000"]


@pytest.fixture
def limited(tmp_path, serve):
    return lambda line: serve(Mosquitto(tmp_path, f"allow_anonymous true\n{line}\n"))


@pytest.fixture
def read_only(tmp_path):
    (tmp_path / "rules").write_text("topic read #\ntopic write allowed\n")
    return f"acl_file {tmp_path / 'rules'}"


def checked(gateway, subject="broker"):
    result = flexedge("check", "--config", gateway.settings, "--seconds", 0)
    return [line for line in result.stdout.splitlines() if line[6:14].strip() == subject]


def packets(stream):
    """The type and the body of each MQTT packet."""
    stream = bytes(stream)
    while stream:
        length, place = 0, 0
        while place == 0 or stream[place] & 128:
            place += 1
            length += (stream[place] & 127) << 7 * (place - 1)
        yield stream[0] >> 4, stream[place + 1 : place + 1 + length]
        stream = stream[place + 1 + length :]


def filters_per_subscribe(link):
    return [body.count(b"room/") for kind, body in packets(link.sent) if kind == 8]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("retain_available false", "does not retain"),
        ("max_qos 0", "no QoS 1"),
        *((line, "size limit") for line in SIZE_LIMITS),
    ],
)
def test_check_and_the_daemon_name_what_an_uplink_lacks_and_the_link_stays_up(
    line, named, gateway, broker, watcher, limited, watch
):
    far = limited(line)
    gateway.configure(broker.url, uplink={"url": far.url}).seed()
    (verdict,) = checked(gateway, "uplink")
    assert verdict.startswith("FAIL")
    assert named in verdict

    aggregator = watch(far, "flexedge/v1/b/+")
    gateway.start_online(aggregator)
    wait_for(lambda: flagged(watcher, "uplink_refuses") and gateway.logged(named))
    connections = len(gateway.logged("uplink: connected"))
    for hour in (1, 2):
        gateway.set_clock(NOON + hour * HOUR)
        issued = f"T{12 + hour}:"
        wait_for(lambda at=issued: at in newest(aggregator, "profile").get("issued", ""))
    aggregator.client.publish("flexedge/v1/b/event", event(NOON + 4 * HOUR).model_dump_json())
    wait_for(lambda: newest(aggregator, "status")["events"])
    assert len(gateway.logged("uplink: connected")) == connections <= 2
    assert len(gateway.logged(named)) == 1
    assert all(status["online"] for status in aggregator.payloads("/status"))


def test_check_finds_a_size_limit_behind_access_rules(gateway, limited, read_only):
    assert checked(gateway.configure(limited(read_only).url))[0].startswith("ok")
    strict = limited(f"{read_only}\nmessage_size_limit 10000")
    assert "above its size limit" in checked(gateway.configure(strict.url))[0]


def test_check_names_a_refused_will_and_a_short_session(gateway, cleanup):
    """Mosquitto has neither fault, so a server that answers only CONNECT stands in."""
    refusal, one_hour = b"\x20\x03\x00\x83\x00", b"\x20\x08\x00\x00\x05\x11\x00\x00\x0e\x10"

    def answer(wire, *_):
        _, connect = next(packets(wire.recv(4096)))
        has_will = connect[7] & 4
        wire.sendall(refusal if has_will else one_hour)
        wire.recv(1)

    server = cleanup.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), answer))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    cleanup.callback(server.shutdown)
    will, session, size = checked(gateway.configure(f"mqtt://127.0.0.1:{server.server_address[1]}"))
    assert {will[:4], session[:4], size[:4]} == {"warn"}
    assert "refuses a will" in will
    assert "only 3,600 s" in session
    assert "hung up on a test message" in size


def test_many_filters_go_in_small_packets_and_check_warns_of_them(gateway, mosquitto, watch, relay):
    link = relay(mosquitto)
    rooms = [{"signal": "indoor_temp_c", "topic": f"room/{n}"} for n in range(60)]
    gateway.configure(link.url, input=[METER, *rooms]).start_online(watch(mosquitto))
    gateway.stop()
    counts = filters_per_subscribe(link)
    assert (sum(counts), max(counts)) == (60, limits.FILTERS_IN_A_PACKET)
    (verdict,) = checked(gateway)
    assert verdict.startswith("warn")
    assert "need 63" in verdict


def test_any_number_of_retained_topics_is_read_within_the_hosted_limits(mosquitto, watch, relay):
    topics, watcher, link = [f"room/{n}" for n in range(120)], watch(mosquitto), relay(mosquitto)
    for topic in topics[1:]:
        watcher.publish(topic, "1", retain=True)
    with Client(BrokerSettings(url=link.url)) as client:
        assert sorted(m.topic for m in client.retained_exactly(topics)) == sorted(topics[1:])
    held = 0
    for kind, body in packets(link.sent):
        held += {8: 1, 10: -1}.get(kind, 0) * body.count(b"room/")
        assert held <= limits.FILTERS_ON_A_CONNECTION
    assert held == 0
    assert max(filters_per_subscribe(link)) == limits.FILTERS_IN_A_PACKET


def test_a_denied_message_is_an_error_and_the_others_are_sent(limited, read_only, watch):
    broker = limited(read_only)
    watcher = watch(broker, "#")
    with (
        Client(BrokerSettings(url=broker.url)) as client,
        pytest.raises(InputError, match=r"refused denied .*access rules"),
    ):
        client.publish([("denied", "1"), ("allowed", "2")])
    assert wait_for(lambda: watcher.payloads("allowed")) == [2]


@pytest.mark.parametrize("line", SIZE_LIMITS)
def test_a_command_names_a_message_that_is_too_large(line, limited):
    with (
        Client(BrokerSettings(url=limited(line).url)) as client,
        pytest.raises(TooLargeError, match=r"big \(20,000 bytes\) is too large"),
    ):
        client.publish([("big", "x" * 20_000)])


def test_the_estimate_of_the_largest_message_is_near_its_size(gateway, broker, watcher):
    gateway.configure(broker.url).seed().start_online(watcher)
    wait_for(lambda: newest(watcher, "capacity"))
    largest = max(watcher.messages, key=lambda message: len(message.payload))
    kind, size = largest_message(config())
    assert largest.topic.endswith(kind)
    assert size == pytest.approx(len(largest.payload), rel=0.25)


def test_the_default_settings_fit_a_hosted_broker():
    _, size = largest_message(config(site={"step_min": 15}))
    assert size < limits.HOSTED_BYTES
