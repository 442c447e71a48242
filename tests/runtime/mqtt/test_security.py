"""TLS, logins, and what may cross the uplink."""

import pytest
from pydantic import ValidationError

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.files.settings import load_site
from flexedge.runtime.mqtt.client import Client
from flexedge.runtime.mqtt.credentials import Credentials
from support.brokers import Mosquitto, any_broker, wait_for
from support.certificates import Authority, write_passwords
from support.gateway import METER, NOON, SERIES, flagged, newest, send_load
from support.sites import HOUR, config, settings, write_toml

PASSWORD = "correct horse ünicode"


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def tls_broker(tmp_path, serve, authority):
    def start(more="", address="IP:127.0.0.1"):
        certificate, key = authority.issue("broker", address)
        files = f"certfile {certificate}\nkeyfile {key}\ncafile {authority.certificate}\n"
        broker = serve(Mosquitto(tmp_path, f"allow_anonymous true\n{files}{more}"))
        return broker.url.replace("mqtt:", "mqtts:")

    return start


def outcome(**keys):
    try:
        with Client(BrokerSettings(**keys)) as client:
            client.subscribe(["a"])
            return True
    except InputError as error:
        return str(error)


def test_a_broker_is_verified_unless_that_is_turned_off(tls_broker, authority):
    url = tls_broker()
    assert "certificate is not trusted" in outcome(url=url)
    assert outcome(url=url, ca_file=authority.certificate) is True
    assert outcome(url=url, verify=False) is True


def test_a_certificate_for_another_name_is_not_trusted(tls_broker, authority):
    url = tls_broker(address="DNS:other.example")
    assert "mismatch" in outcome(url=url, ca_file=authority.certificate)


def test_an_authority_made_by_mosquitto_s_recipe_is_trusted(tmp_path, serve):
    """It has no keyUsage, which Python refuses by default from 3.13 on."""
    authority = Authority(tmp_path, key_usage=False)
    certificate, key = authority.issue("broker")
    files = f"allow_anonymous true\ncertfile {certificate}\nkeyfile {key}\n"
    url = serve(Mosquitto(tmp_path, files)).url.replace("mqtt:", "mqtts:")
    assert outcome(url=url, ca_file=authority.certificate) is True


def test_a_client_certificate_opens_a_broker_that_wants_one(tls_broker, authority):
    keys = {"url": tls_broker("require_certificate true\n"), "ca_file": authority.certificate}
    certificate, key = authority.issue("b")
    assert outcome(**keys, cert_file=certificate, key_file=key) is True
    assert "cert" in outcome(**keys)


def test_the_daemon_sends_nothing_to_an_uplink_that_it_cannot_verify(
    gateway, broker, watcher, tls_broker
):
    gateway.configure(broker.url, uplink={"url": tls_broker()}).seed().start_online(watcher)
    wait_for(lambda: flagged(watcher, "uplink_down"))
    assert wait_for(lambda: gateway.logged("certificate is not trusted"))
    assert not gateway.logged("uplink: connected")


@pytest.mark.parametrize("written", ["{}", "{}\n", "{} \r\n \n", "\ufeff{}\r\n\r\n"])
def test_a_password_file_may_be_saved_by_any_editor(written, tmp_path, serve):
    passwords = write_passwords(tmp_path / "passwords", b=PASSWORD)
    broker = serve(Mosquitto(tmp_path, f"password_file {passwords}\n"))
    (tmp_path / "password").write_bytes(written.format(PASSWORD).encode())
    assert outcome(url=broker.url, username="b", password_file=tmp_path / "password") is True


def test_a_credential_logs_in_and_no_password_reaches_the_log(gateway, tmp_path, serve, watch):
    passwords = write_passwords(tmp_path / "passwords", b=PASSWORD)
    broker = serve(Mosquitto(tmp_path, f"password_file {passwords}\n"))
    watcher = watch(broker, login=("b", PASSWORD))
    (tmp_path / "secret").write_text("wrong horse")
    gateway.configure(broker.url, broker={"username": "b", "password_credential": "secret"})
    gateway.start({"CREDENTIALS_DIRECTORY": str(tmp_path)})
    wait_for(lambda: gateway.logged("it refused the connection"))

    (tmp_path / "secret").write_text(PASSWORD)
    gateway.reload()
    wait_for(lambda: newest(watcher, "status").get("online"))
    gateway.stop()
    assert not gateway.logged("horse")
    assert not any(b"horse" in path.read_bytes() for path in gateway.state.iterdir())


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ({"url": "mqtt://b:hunter2@127.0.0.1:1"}, "set username and password_file"),
        ({"username": "b", "password": "hunter2"}, "set password_file"),
        ({"password_file": "x"}, "needs a username"),
        ({"username": "b", "password_credential": "../x"}, "password_credential"),
        ({"url": "mqtt://127.0.0.1:1", "ca_file": "x"}, "start the url with mqtts://"),
        ({"url": "mqtts://127.0.0.1:1", "key_file": "x"}, "needs cert_file"),
        ({"url": "127.0.0.1:1"}, "must look like"),
        ({"url": "mqtt://127.0.0.1:port"}, "must look like"),
        ({"url": "mqtt://a..b"}, "must look like"),
        ({"url": "mqtt://127.0.0.1:1/mqtt"}, "must look like"),
        ({"url": "wss://127.0.0.1:1/mqtt?token=hunter2"}, "must look like"),
        ({"url": "ws://127.0.0.1:1", "ca_file": "x"}, "mqtts:// or wss://"),
        ({"url": "ws://127.0.0.1:1", "alpn": "mqtt"}, "alpn needs TLS"),
        ({"url": "mqtts://127.0.0.1:1", "alpn": ["two words"]}, "alpn"),
    ],
)
def test_a_bad_broker_table_names_the_cure_and_no_secret(table, cure, tmp_path):
    with pytest.raises(InputError, match=cure) as refusal:
        load_site(write_toml(tmp_path / "site.toml", settings(uplink=table)))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
@pytest.mark.parametrize("content", [None, b"", b"two\nlines\n", b"\x30\x82\x01\x00\xff\n\x00\x81"])
def test_a_missing_or_wrong_secret_is_named(key, content, tmp_path):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    keys = {"url": "mqtts://127.0.0.1:1", "username": "b", key: tmp_path / "secret"}
    with pytest.raises(InputError, match=f"{tmp_path}/secret"):
        Credentials(BrokerSettings(**keys))


@pytest.mark.parametrize("site", ["../b", "a/b", "+", "#", "..", "$SYS", "b\n", "", "b\0", "a b"])
def test_a_site_id_cannot_leave_its_topic_or_its_folder(site):
    with pytest.raises(ValidationError, match="letters, digits"):
        config(site={"id": site})


def test_no_raw_reading_crosses_the_uplink_in_either_direction(
    gateway, broker, watcher, serve, watch, relay, tmp_path
):
    far = serve(any_broker(tmp_path))
    aggregator, link = watch(far, "#"), relay(far)
    indoor = {"signal": "indoor_temp_c", "topic": "rooms/+/air"}
    gateway.set_clock(NOON + HOUR - 60)
    gateway.configure(
        broker.url,
        uplink={"url": link.url},
        input=[METER, indoor],
        publish={"baseline_on_uplink": False},
    )
    gateway.seed().start_online(aggregator)
    aggregator.publish("meter", {"t": NOON + 30, "kw": 9000})
    watcher.publish("rooms/boardroom/air", "23.4567")
    watcher.publish("meter", "a private remark")
    send_load(watcher, NOON, NOON + HOUR - 60, 43.2109)
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: len(aggregator.payloads("/capacity")) == 2)
    wait_for(lambda: gateway.stored().get(NOON) == pytest.approx(43.2109))
    gateway.stop()

    kinds = {message.topic.rpartition("/")[2] for message in aggregator.messages}
    assert kinds - {"meter"} == {*SERIES, "status"} - {"baseline"}
    assert newest(watcher, "baseline")
    for raw in (b"43.2109", b"23.4567", b"boardroom", b"private", b"\x00\x05meter"):
        assert raw not in link.sent
