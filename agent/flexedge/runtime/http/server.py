"""A read-only HTTP server on one thread, with a bound on all that a client could use up.

`http.server` spends a thread on each connection, so a few idle clients either grow the process or
shut out the health check. Here an idle client costs only a socket, and the oldest connection is
dropped when there are too many.
"""

import asyncio
import contextlib
import errno
import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple, Self

import h11

from flexedge.errors import InputError

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 64
_BACKLOG = 32
_RETRY_S = 5
_LONGEST_HEAD = 16_384
#: For the whole exchange, so that a slow client cannot hold a connection open.
_DEADLINE_S = 20
#: The server shares the GIL with the core, so it sleeps three times as long as it has worked.
_REST_PER_WORK = 3
_LONGEST_REST_S = 1
_HEADERS = {
    "Content-Type": "text/plain; charset=utf-8",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
    "Connection": "close",
}
_CURES = {
    errno.EADDRINUSE: "another program is using that port. Stop it, or choose another port",
    errno.EADDRNOTAVAIL: "this machine has no such address. Use one of its own, or 0.0.0.0",
    errno.EACCES: "this user may not open that port. Choose one from 1024 up",
}


class _NotYetError(InputError):
    """The address cannot be served now, but may be later."""


class HttpResponse(NamedTuple):
    status: HTTPStatus
    body: bytes
    headers: Mapping[str, str] = {}


def plain(status: HTTPStatus, text: str) -> HttpResponse:
    return HttpResponse(status, f"{text}\n".encode())


class Server:
    """Listens while it is entered. `answer` is given the path and query, on the server's thread."""

    def __init__(self, address: tuple[str, int], answer: Callable[[str], HttpResponse]) -> None:
        self._address = address
        self._answer = answer
        #: Oldest first.
        self._clients: list[asyncio.WriteTransport] = []
        self._worked_s = 0.0
        self._has_failed = False
        self._thread: threading.Thread | None = None
        self._retry_at = 0.0

    @property
    def url(self) -> str:
        """With the port that it was given, once it is entered."""
        host, port = self._address
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def __enter__(self) -> Self:
        self.keep_listening()
        return self

    def keep_listening(self) -> list[str]:
        """A periodic task: a busy port, or an address that has not come yet, is tried again."""
        if self._thread is None and time.monotonic() >= self._retry_at:
            try:
                self._start(self._bind())
            except _NotYetError as error:
                if not self._retry_at:
                    log.warning("%s Carrying on without the page, and trying again.", error)
                self._retry_at = time.monotonic() + _RETRY_S
        return [] if self._thread else ["web_down"]

    def _start(self, listener: socket.socket) -> None:
        self._address = self._address[0], listener.getsockname()[1]
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=[listener], name="web", daemon=True)
        self._thread.start()
        log.info("the page is at %s", self.url)

    def __exit__(self, *_: object) -> None:
        if self._thread:
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    def _bind(self) -> socket.socket:
        host, port = self._address
        kind: type[InputError] = _NotYetError
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
            return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
        except (socket.gaierror, ValueError):
            cure = "the host is not known. Use an address of this machine, such as 127.0.0.1"
        except OSError as error:
            cure = _CURES.get(error.errno or 0, f"{error.strerror}. Choose another address")
            kind = InputError if error.errno == errno.EACCES else kind
        raise kind(f"web.listen: cannot serve {self.url}: {cure}.")

    def _run(self, listener: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._listen(listener))

    async def _listen(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._serve, sock=listener, backlog=_BACKLOG)
        await self._closing.wait()
        server.close()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            for client in self._clients:
                client.abort()
            await asyncio.wait(others, timeout=0.05)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = writer.transport
        self._clients.append(client)
        if len(self._clients) > MOST_CONNECTIONS:
            self._clients.pop(0).abort()
        try:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(_DEADLINE_S):
                    await self._exchange(reader, writer)
        finally:
            client.abort()
            if client in self._clients:
                self._clients.remove(client)
            self._rest()

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        http = h11.Connection(h11.SERVER, max_incomplete_event_size=_LONGEST_HEAD)
        method = None
        try:
            request = await _read_request(http, reader)
            method = request.method
            status, body, headers = self._respond(request)
        except h11.RemoteProtocolError as error:
            status, body, headers = _refusal(error)
        fields = {**_HEADERS, **headers, "Content-Length": str(len(body))}
        head = h11.Response(status_code=status, reason=status.phrase, headers=[*fields.items()])
        writer.write(http.send(head))
        if method != b"HEAD":
            writer.write(http.send(h11.Data(body)))
        writer.close()
        await writer.wait_closed()

    def _respond(self, request: h11.Request) -> HttpResponse:
        if request.method not in (b"GET", b"HEAD"):
            return plain(HTTPStatus.METHOD_NOT_ALLOWED, "Nothing can be changed here.")
        try:
            return self._answer(request.target.decode())
        except Exception:
            if not self._has_failed:
                log.exception("answering a web request failed; please report this")
            self._has_failed = True
            return plain(HTTPStatus.INTERNAL_SERVER_ERROR, "This failed; the log says how.")

    def _rest(self) -> None:
        """Sleep in proportion to the CPU time used. This blocks the whole server on purpose."""
        worked_s = time.thread_time()
        if not self._closing.is_set():
            time.sleep(min(_REST_PER_WORK * (worked_s - self._worked_s), _LONGEST_REST_S))
        self._worked_s = worked_s


async def _read_request(http: h11.Connection, reader: asyncio.StreamReader) -> h11.Request:
    while data := await reader.read(_LONGEST_HEAD):
        # A health check made with netcat sends no Host, which only HTTP/1.1 demands. Nothing else
        # differs between the versions for a server that closes every connection.
        http.receive_data(data.replace(b" HTTP/1.1\r\n", b" HTTP/1.0\r\n", 1))
        if isinstance(event := http.next_event(), h11.Request):
            return event
    raise ConnectionResetError


def _refusal(error: h11.RemoteProtocolError) -> HttpResponse:
    if error.error_status_hint == HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE:
        return plain(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request is too long.")
    return plain(HTTPStatus.BAD_REQUEST, "This is not an HTTP request.")
