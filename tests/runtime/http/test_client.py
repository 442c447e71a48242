import gzip
import itertools
import logging
import ssl
import threading
import time

import pytest

from flexedge.runtime.http.client import FetchError, get
from support.brokers import free_port
from support.certificates import Authority
from support.open_meteo import http, serving

KEY = "sesame-0123456789"


def fetch(url, deadline_s=30):
    return get(url, {"apikey": KEY}, deadline_s=deadline_s, limit_bytes=4096)


def fetch_of(answer):
    with serving(lambda _: answer) as address:
        return fetch(address)


@pytest.fixture
def tls(tmp_path):
    authority = Authority(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("server"))
    return context, str(authority.certificate)


def test_a_reply_is_returned_plain_or_compressed_up_to_the_limit():
    body = b"x" * 4096
    assert fetch_of(http(200, body)) == (200, body, 0)
    assert fetch_of(http(200, gzip.compress(body), Content_Encoding="gzip")).body == body


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (http(200, b"x" * 4097), "over 4 KiB"),
        (itertools.chain([b"HTTP/1.1 200 OK\r\n\r\n"], itertools.repeat(b"x" * 999)), "over 4 KiB"),
        (http(200, gzip.compress(bytes(2_000_000)), Content_Encoding="gzip"), "over 4 KiB"),
        (http(200, gzip.compress(b"weather")[:-6], Content_Encoding="gzip"), "damaged"),
        (http(200, b"weather", Content_Encoding="gzip"), "damaged"),
        (http(200, b"weather")[:-2], "hung up"),
        (f"what is {KEY}?\r\n\r\n".encode(), "does not speak HTTP"),
    ],
    ids=["large", "endless", "large unpacked", "cut gzip", "no gzip", "cut", "no http"],
)
def test_a_bad_reply_is_refused_with_its_cause(answer, cause):
    with pytest.raises(FetchError, match=cause) as raised:
        fetch_of(answer)
    assert KEY not in str(raised.value)


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("head", [b"HTTP/1.1 200 OK\r\nSlow: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_a_reply_that_trickles_is_cut_off_at_the_deadline(head, secure, tls, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", tls[1])
    hung_up = threading.Event()

    def trickle(_):
        try:
            yield head
            while True:
                time.sleep(0.05)
                yield b"x"
        finally:
            hung_up.set()

    with serving(trickle, tls[0] if secure else None) as address:
        with pytest.raises(FetchError, match="in time"):
            fetch(address, deadline_s=1.5)
        assert hung_up.wait(60)


def test_a_redirect_is_not_followed_and_nothing_is_logged(caplog):
    caplog.set_level(logging.DEBUG)
    asked = []
    with serving(lambda target: asked.append(target) or http(302, Location=target)) as address:
        assert fetch(address).status == 302
    assert asked == [f"/?apikey={KEY}"]
    assert KEY not in caplog.text


def test_a_certificate_must_be_trusted_and_name_the_host(tls, monkeypatch):
    with serving(lambda _: http(200), tls[0]) as address:
        with pytest.raises(FetchError, match="not trusted"):
            fetch(address)
        monkeypatch.setenv("SSL_CERT_FILE", tls[1])
        assert fetch(address).status == 200
        with pytest.raises(FetchError, match="mismatch"):
            fetch(address.replace("127.0.0.1", "localhost"))


def test_a_closed_port_is_named():
    with pytest.raises(FetchError, match="Connection refused"):
        fetch(f"http://127.0.0.1:{free_port()}")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("120", 120),
        ("Mon, 01 Jun 2026 02:00:00 GMT", 7200),
        ("Sun, 31 May 2026 02:00:00 GMT", 0),
        ("-5", 0),
        ("soon", 0),
    ],
)
def test_retry_after_is_read_as_seconds_or_as_a_date(text, seconds):
    answer = http(429, Retry_After=text, Date="Mon, 01 Jun 2026 00:00:00 GMT")
    assert fetch_of(answer).retry_after_s == seconds
