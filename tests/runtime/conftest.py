import contextlib

import pytest

from support.brokers import Mosquitto, Relay, Watcher


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(cleanup):
    """Starts a broker, and stops it after the test."""

    def start(broker):
        broker.start()
        cleanup.callback(broker.stop)
        return broker

    return start


@pytest.fixture
def mosquitto(tmp_path, serve):
    """For what the embedded broker lacks: MQTT 5, and a queue for an absent client."""
    return serve(Mosquitto(tmp_path))


@pytest.fixture
def watch(cleanup):
    return lambda broker, *more, **options: cleanup.enter_context(
        contextlib.closing(Watcher(broker.port, *more, **options))
    )


@pytest.fixture
def relay(cleanup):
    return lambda broker: cleanup.enter_context(contextlib.closing(Relay(broker.port)))
