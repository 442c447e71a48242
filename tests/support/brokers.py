"""A real Mosquitto on loopback, and a client that watches it."""

import json
import os
import shutil
import socket
import subprocess
import time

import paho.mqtt.client as mqtt
import pytest


def program(name):
    """The path of a program. Without it the test is skipped, except in CI, where it fails."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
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
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._settings = folder / f"mosquitto-{self.port}.conf"
        self._settings.write_text(f"listener {self.port} 127.0.0.1\nlog_dest none\n{settings}")

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._settings])
        wait_for(lambda: listening(self.port))

    def stop(self):
        self._process.kill()
        self._process.wait()


class Watcher:
    """Keeps every message under a filter, and can publish."""

    def __init__(self, port, topic="flexedge/#"):
        self.messages = []
        subscribed = []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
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
