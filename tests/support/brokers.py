"""Real brokers on loopback, a link to one that can fail, and a client that watches."""

import contextlib
import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as mqtt
import pytest

from flexedge.app.demo.broker import EmbeddedBroker


def _find(name):
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def program(name):
    """The path of a program. Without it the test is skipped, except in CI, where it fails."""
    path = _find(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=60):
    """Poll until `condition` gives something true, and return that. The limit only ends a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true\n"):
        self._program = program("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._settings = folder / f"mosquitto-{self.port}.conf"
        # Run as root, it would change to a user that cannot read the test's folder.
        self._settings.write_text(
            f"user root\nlog_dest none\nlistener {self.port} 127.0.0.1\n{settings}"
        )

    def start(self):
        self._process = subprocess.Popen(
            [self._program, "-c", self._settings], stderr=subprocess.DEVNULL
        )
        wait_for(lambda: self._process.poll() is not None or listening(self.port))
        assert self._process.poll() is None, "Mosquitto did not start"

    def stop(self):
        self._process.kill()
        self._process.wait()


def any_broker(folder):
    """Mosquitto where it is installed, and always in CI; else the embedded broker. Not started."""
    if _find("mosquitto") or os.environ.get("CI"):
        return Mosquitto(folder)
    return EmbeddedBroker(free_port())


class Relay:
    """A TCP link to a broker, which records what is sent up it, and can go silent or down."""

    def __init__(self, port):
        self.sent = bytearray()
        self.received_bytes = 0
        #: While set, bytes vanish and nobody is told.
        self.silent = False
        #: While set, connections are cut.
        self.down = False
        #: How long each answer of the broker is held up.
        self.delay_s = 0
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()

    def _run(self):
        peers, clients = {}, set()

        def cut(end):
            for one in (end, peers[end]):
                del peers[one]
                clients.discard(one)
                one.close()

        while not self._closed:
            for end in select.select([self._listener, *peers], [], [], 0.05)[0]:
                if end is self._listener:
                    near, far = end.accept()[0], socket.create_connection(self._target)
                    peers |= {near: far, far: near}
                    clients.add(near)
                elif end in peers and (self.down or not self._forward(end, peers[end], clients)):
                    cut(end)
            while self.down and peers:
                cut(next(iter(peers)))
        for end in (self._listener, *peers):
            end.close()

    def _forward(self, source, target, clients):
        with contextlib.suppress(OSError):
            data = source.recv(65536)
            if data and source not in clients:
                time.sleep(self.delay_s)
            if not self.silent:
                target.sendall(data)
                if source in clients:
                    self.sent += data
                else:
                    self.received_bytes += len(data)
            return bool(data)
        return False


class Watcher:
    """Keeps every message under a filter, and can publish."""

    def __init__(self, port, topic="flexedge/#", login=None, protocol=mqtt.MQTTv311):
        self.messages = []
        subscribed = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=protocol)
        if login:
            self.client.username_pw_set(*login)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def payloads(self, suffix):
        return [
            json.loads(m.payload) for m in self.messages if m.topic.endswith(suffix) and m.payload
        ]

    def publish(self, topic, payload, retain=False):
        body = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.client.publish(topic, body, 1, retain).wait_for_publish(30)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def retained(port, topic="flexedge/#", **options):
    """What a latecomer is handed, by topic."""
    watcher = Watcher(port, topic, **options)
    try:
        # A broker sends its retained messages first, so they are in once this comes back.
        watcher.publish(marker := topic.replace("#", f"marker-{id(watcher)}"), "end")
        wait_for(lambda: any(message.topic == marker for message in watcher.messages))
        return {message.topic: message for message in watcher.messages if message.retain}
    finally:
        watcher.close()
