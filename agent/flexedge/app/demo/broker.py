"""An MQTT 3.1.1 broker inside this process, reachable from this machine only."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Any, Self, cast

from amqtt.broker import Broker

_HOST = "127.0.0.1"
_CONNECT_5 = b"\x00\x04MQTT\x05"
_UNSUPPORTED_VERSION = b"\x20\x02\x00\x01"
_SETTINGS = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class EmbeddedBroker:
    """amqtt on a thread of its own. Started again, it has the same port and no messages."""

    def __init__(self, port: int = 0) -> None:
        #: 0 until `start` has picked a free one.
        self.port = port

    @property
    def url(self) -> str:
        return f"mqtt://{_HOST}:{self.port}"

    def start(self) -> None:
        """Returns once clients can connect."""
        # It logs a traceback for each client that leaves in the middle of a message.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        listener = socket.create_server((_HOST, self.port))
        self.port = listener.getsockname()[1]
        self._stopping: Future[None] = Future()
        ready: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(listener, ready)), name="broker", daemon=True
        )
        self._thread.start()
        ready.result()

    def stop(self) -> None:
        """Drop every connection abruptly, as a broker that crashes would."""
        if not self._stopping.done():
            self._stopping.set_result(None)
        self._thread.join(10)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    async def _serve(self, listener: socket.socket, ready: Future[None]) -> None:
        clients: set[asyncio.StreamWriter] = set()
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda *_: None)

        async def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            clients.add(writer)
            try:
                await broker.stream_connected(reader, writer, "default")
            finally:
                clients.discard(writer)
                writer.close()

        with listener:
            try:
                broker = _StrictBroker(dict(_SETTINGS))
                await broker.start()
                server = await loop.create_server(
                    lambda: _Mqtt5Refuser(asyncio.StreamReader(), welcome), sock=listener
                )
            except Exception as error:
                ready.set_exception(error)
                return
            ready.set_result(None)
            await asyncio.wrap_future(self._stopping)
            server.close()
            for writer in list(clients):
                writer.transport.abort()
            await broker.shutdown()


class _Mqtt5Refuser(asyncio.StreamReaderProtocol):
    """Refuses MQTT 5 at once, so that clients fall back; amqtt would wait for ever on a will."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._unheard: asyncio.Transport | None = cast(asyncio.Transport, transport)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        transport, self._unheard = self._unheard, None
        if transport and _CONNECT_5 in data[:12]:
            transport.write(_UNSUPPORTED_VERSION)
            transport.close()
        else:
            super().data_received(data)


class _StrictBroker(Broker):  # type: ignore[misc]
    """Fixes amqtt 0.12, which sends a new client the retained messages of others' subscriptions."""

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        if any(holder is session for holder, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
