import contextlib
import logging
import socket
from http import HTTPStatus
from urllib.parse import urlsplit

import pytest
from pydantic import ValidationError

from flexedge.config.publish import WebSettings
from flexedge.runtime.http import server as server_module
from flexedge.runtime.http.server import MOST_CONNECTIONS, HttpResponse, Server, plain
from flexedge.ui.routes import Routes
from support.pages import fetch, watched_site

ANY_PORT = ("127.0.0.1", 0)
_LARGE = b"x" * 20_000_000


def answer(target):
    if target.startswith("/fault"):
        raise ZeroDivisionError
    return HttpResponse(HTTPStatus.OK, _LARGE) if target == "/large" else plain(HTTPStatus.OK, "ok")


@pytest.fixture
def server():
    with Server(ANY_PORT, answer) as running:
        yield running


def connect(server, sends=b""):
    client = socket.create_connection(("127.0.0.1", urlsplit(server.url).port), timeout=60)
    client.sendall(sends)
    return client


def all_of(client):
    """Whatever comes until the server hangs up."""
    parts = []
    with client, contextlib.suppress(ConnectionResetError):
        while part := client.recv(1 << 20):
            parts.append(part)
    return b"".join(parts)


def test_each_path_gives_its_own_and_nothing_can_be_changed():
    healthy = [True]
    with Server(ANY_PORT, Routes(lambda: watched_site().snapshot, lambda: healthy[0])) as server:
        page = fetch(server.url)
        assert page.text.count("<svg class=") >= 5
        policy = page.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'; style-src 'sha256-")
        assert "unsafe" not in policy
        assert page.headers["X-Content-Type-Options"] == "nosniff"
        assert "# TYPE flexedge_" in fetch(f"{server.url}metrics").text
        assert fetch(f"{server.url}page.css").status == 404
        assert fetch(server.url, "POST").status == 405
        assert fetch(f"{server.url}healthz").text == "ok\n"
        healthy[0] = False
        assert fetch(f"{server.url}healthz").status == 503


def test_head_gives_the_length_and_no_body(server):
    reply = all_of(connect(server, b"HEAD / HTTP/1.0\r\n\r\n"))
    assert b"Content-Length: 3\r\n" in reply
    assert reply.endswith(b"\r\n\r\n")


def test_a_large_answer_arrives_whole(server):
    assert all_of(connect(server, b"GET /large HTTP/1.1\r\n\r\n")).endswith(b"\r\n" + _LARGE)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"hello\r\n\r\n", b"400"),
        (b"\x16\x03\x01\x02\x00\x01\x00", b"400"),
        (b"GET /\xff HTTP/1.1\r\n\r\n", b"400"),
        (b"GET / HTTP/1.1\r\nCookie: " + b"x" * 20_000, b"431"),
    ],
    ids=["words", "tls", "bytes", "long"],
)
def test_a_bad_request_is_refused(server, request_, status):
    assert all_of(connect(server, request_)).split()[1] == status


def test_silent_and_slow_clients_keep_nobody_waiting_and_the_oldest_are_dropped(server):
    with contextlib.ExitStack() as clients:
        oldest = connect(server, b"GET / HT")
        for _ in range(MOST_CONNECTIONS):
            clients.enter_context(connect(server))
            assert fetch(server.url).status == 200
        clients.enter_context(connect(server, b"GET /large HTTP/1.1\r\n\r\n"))
        assert fetch(server.url).status == 200
        oldest.settimeout(1)  # Far under the server's deadline, and it is long closed by now.
        assert all_of(oldest) == b""


def test_a_client_that_never_finishes_is_dropped_at_the_deadline(server, monkeypatch):
    monkeypatch.setattr(server_module, "_DEADLINE_S", 0.05)
    assert all_of(connect(server, b"GET / HTTP/1.1\r\n")) == b""


def test_a_fault_is_logged_once_and_the_server_carries_on(server, caplog):
    statuses = [fetch(server.url + path).status for path in ("fault", "fault", "")]
    assert statuses == [500, 500, 200]
    assert [record.levelno for record in caplog.records].count(logging.ERROR) == 1


def test_it_stops_with_clients_waiting_and_frees_its_port(caplog):
    with Server(ANY_PORT, answer) as server:
        waiting = [connect(server), connect(server, b"GET /large HTTP/1.1\r\n\r\n")]
        fetch(server.url)
    with Server(("127.0.0.1", urlsplit(server.url).port), answer) as again:
        assert fetch(again.url).status == 200
    assert all(len(all_of(client)) < len(_LARGE) for client in waiting)
    assert not [record for record in caplog.records if record.name == "asyncio"]


def test_a_taken_port_is_named_with_the_cure_and_served_once_it_is_free(caplog, monkeypatch):
    monkeypatch.setattr("flexedge.runtime.http.server._RETRY_S", 0)
    other = socket.create_server(("127.0.0.1", 0))
    with Server(other.getsockname(), answer) as server:
        assert server.keep_listening() == ["web_down"]
        assert "choose another port" in caplog.text
        other.close()
        assert server.keep_listening() == []
        assert fetch(server.url).status == 200


@pytest.mark.parametrize(
    "listen", ["", "8080", ":8080", "localhost", "http://a:80", "a:65536", "::1:80", "a b:80"]
)
def test_a_bad_address_is_refused_with_an_example(listen):
    with pytest.raises(ValidationError, match=r"such as '127\.0\.0\.1:8080'"):
        WebSettings(listen=listen)


@pytest.mark.parametrize(
    ("listen", "address"), [("localhost:80", ("localhost", 80)), ("[::1]:8080", ("::1", 8080))]
)
def test_an_address_is_a_name_or_ipv6_in_brackets(listen, address):
    assert WebSettings(listen=listen).address == address
