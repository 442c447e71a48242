"""One GET that is bounded in time and size, and whose errors quote nothing that was sent.

It uses httpx's transport without its `Client`. That follows no redirect, takes no proxy or login
from the environment, and logs no URL.
"""

import contextlib
import email.utils
import logging
import socket
import ssl
import threading
import time
import zlib
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from datetime import UTC
from typing import Any, NamedTuple

import httpx

from flexedge import __version__

# At DEBUG it logs a reply's headers, which may repeat a key.
logging.getLogger("httpcore").setLevel(logging.INFO)

_HEADERS = {"User-Agent": f"flexedge/{__version__}", "Accept-Encoding": "gzip"}
_NO_ANSWER = "no whole answer in time. Check the url, the network and any firewall."


class FetchError(Exception):
    """The message names the cause and the cure, and is safe to log."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        #: How long the server wants to be left alone.
        self.wait_s = wait_s


class HttpReply(NamedTuple):
    status: int
    body: bytes
    #: 0 where the server names no time.
    retry_after_s: float


def get(
    url: str,
    query: Mapping[str, str],
    *,
    deadline_s: float,
    limit_bytes: int,
    headers: Mapping[str, str] | None = None,
) -> HttpReply:
    """The reply, whatever its status. Raises FetchError where no whole one comes."""
    line, reply = _Line(), Future[HttpReply]()

    def exchange() -> None:
        try:
            extensions = {"timeout": httpx.Timeout(deadline_s).as_dict(), "trace": line.trace}
            sent = {**_HEADERS, **(headers or {})}
            request = httpx.Request("GET", url, params=query, headers=sent, extensions=extensions)
            reply.set_result(_send(request, limit_bytes))
        except FetchError as error:
            reply.set_exception(error)
        except Exception as error:
            reply.set_exception(FetchError(_describe(error)))

    # A socket's time-out holds for each read, and not at all for a name server. So the exchange
    # has a thread of its own, which is cut off at the deadline.
    threading.Thread(target=exchange, name="http", daemon=True).start()
    try:
        return reply.result(deadline_s)
    except TimeoutError:
        raise FetchError(_NO_ANSWER) from None
    finally:
        line.cut()


class _Line:
    """A request's connection, which another thread can end."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._is_cut = False

    def trace(self, event: str, info: Mapping[str, Any]) -> None:
        if event == "connection.connect_tcp.complete":
            with self._lock:
                # A copy, since TLS takes the original over.
                self._socket = info["return_value"].get_extra_info("socket").dup()
            if self._is_cut:
                self.cut()

    def cut(self) -> None:
        with self._lock:
            self._is_cut = True
            if self._socket:
                with self._socket, contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
                self._socket = None


def _send(request: httpx.Request, limit_bytes: int) -> HttpReply:
    # The system's authorities, as for a broker. Plain http need not load them.
    is_tls = request.url.scheme == "https"
    context = ssl.create_default_context() if is_tls else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with (
        httpx.HTTPTransport(verify=context) as transport,
        contextlib.closing(transport.handle_request(request)) as response,
    ):
        body = _gather(response.iter_raw(), limit_bytes)
    if body and response.headers.get("Content-Encoding", "").lower() == "gzip":
        body = _unzip(body, limit_bytes)
    return HttpReply(response.status_code, body, _retry_after_s(response.headers))


def _gather(chunks: Iterable[bytes], limit_bytes: int) -> bytes:
    body = bytearray()
    for chunk in chunks:
        body += chunk
        if len(body) > limit_bytes:
            raise FetchError(f"its answer is over {limit_bytes >> 10} KiB. Check the url.")
    return bytes(body)


def _unzip(body: bytes, limit_bytes: int) -> bytes:
    # httpx would unpack all of a chunk before its size could be seen.
    unzipper = zlib.decompressobj(16 + zlib.MAX_WBITS)
    with contextlib.suppress(zlib.error):
        body = _gather([unzipper.decompress(body, limit_bytes + 1)], limit_bytes)
    if not unzipper.eof:
        raise FetchError("its compressed answer is damaged.")
    return body


def _retry_after_s(headers: httpx.Headers) -> float:
    text = headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text[:12])
    until, now = _moment(text), _moment(headers.get("Date", ""))
    return max(until - (now or time.time()), 0) if until else 0


def _moment(http_date: str) -> float | None:
    try:
        moment = email.utils.parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _describe(error: Exception) -> str:
    """In words of our own, since httpx's may quote the request or the reply."""
    if isinstance(error, httpx.TimeoutException):
        return _NO_ANSWER
    cause: BaseException | None = error
    while cause and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        why = cause.verify_message.rstrip(".")
        return f"its certificate is not trusted ({why}). Check the url and the clock."
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({cause.reason}). Check that the port speaks https."
    if isinstance(cause, socket.gaierror):
        return "the host name is not known. Check the url and the network."
    if isinstance(cause, OSError):
        return f"{cause.strerror or 'the connection failed'}. Check the url and the network."
    if isinstance(error, httpx.RemoteProtocolError):
        return "it hung up early, or does not speak HTTP. Check the url."
    return f"the request could not be made ({type(error).__name__}). Check the url."
