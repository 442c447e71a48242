"""An MQTT 3.1.1 broker inside this process, reachable from this machine only."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Any, Self

from flexedge.errors import InputError

_HOST = "127.0.0.1"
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
        try:
            import amqtt.broker  # noqa: F401
        except ImportError:
            raise InputError(
                "the embedded broker is not installed; run: pip install 'flexedge[demo]'"
            ) from None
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
        """Drop every client without a goodbye, as a broker that fails would."""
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
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)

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
                broker = _new_broker()
                await broker.start()
                server = await asyncio.start_server(welcome, sock=listener)
            except Exception as error:
                ready.set_exception(error)
                return
            ready.set_result(None)
            await asyncio.wrap_future(self._stopping)
            server.close()
            for writer in list(clients):
                writer.transport.abort()
            await broker.shutdown()


def _new_broker() -> Any:
    from amqtt.broker import Broker

    class StrictBroker(Broker):
        # amqtt 0.12 greets a client with the retained messages of everyone else's subscriptions.
        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            if any(holder is session for holder, _ in self.subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    return StrictBroker(dict(_SETTINGS))
