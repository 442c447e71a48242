"""A real Home Assistant as a process of its own, asked through its REST API."""

import json
import subprocess
import urllib.request

from support import ROOT
from support.brokers import free_port, wait_for

PYTHON = ROOT / ".venv-home-assistant/bin/python"
LAUNCHER = ROOT / "tests/home_assistant/launcher.py"


class HomeAssistantCore:
    def __init__(self, folder, broker_port, configuration):
        folder.mkdir()
        self._folder, self._port = folder, free_port()
        http = f"http:\n  server_host: 127.0.0.1\n  server_port: {self._port}\n"
        (folder / "configuration.yaml").write_text(f"{http}\n{configuration}")
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with (folder / "log").open("w") as log:
            command = [PYTHON, "-I", LAUNCHER, folder, str(broker_port)]
            self._process = subprocess.Popen(command, stderr=log)

    def wait_until_started(self):
        token = self._folder / "token"
        wait_for(lambda: token.exists() or self._process.poll() is not None, seconds=180)
        assert token.exists(), "Home Assistant did not start"

    def stop(self):
        self._process.kill()
        self._process.wait()

    def log(self):
        return (self._folder / "log").read_text()

    def states(self):
        """By entity: its attributes, and its `state`."""
        entities = self._ask("states")
        return {one["entity_id"]: one["attributes"] | {"state": one["state"]} for one in entities}

    def call(self, action, entity, **data):
        self._ask(f"services/{action.replace('.', '/')}", {"entity_id": entity} | data)

    def _ask(self, path, body=None):
        request = urllib.request.Request(
            f"http://127.0.0.1:{self._port}/api/{path}",
            body and json.dumps(body).encode(),
            {"Authorization": f"Bearer {(self._folder / 'token').read_text()}"},
        )
        with self._opener.open(request, timeout=60) as answer:
            return json.load(answer)
