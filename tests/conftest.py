import os

# Tests run side by side, so each keeps to one core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# Run from a service, the tests must not reach its state or its manager.
os.environ.pop("STATE_DIRECTORY", None)
os.environ.pop("NOTIFY_SOCKET", None)

import pytest
from hypothesis import settings

from support.brokers import Watcher, any_broker
from support.gateway import Gateway
from support.open_meteo import OpenMeteo, serving

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path):
    started = any_broker(tmp_path)
    started.start()
    yield started
    started.stop()


@pytest.fixture
def watcher(broker):
    watching = Watcher(broker.port)
    yield watching
    watching.close()


@pytest.fixture
def open_meteo():
    service = OpenMeteo()
    with serving(service.answer) as service.address:
        yield service


@pytest.fixture
def gateway(tmp_path):
    made = Gateway(tmp_path)
    yield made
    if made.process:
        made.kill()
        print("".join(made.log))
