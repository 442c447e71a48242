"""The daemon on a good day, as a process of its own."""

import json
import os
import shutil
import socket
from pathlib import Path

import psutil
import pytest

from flexedge.app.demo.broker import EmbeddedBroker
from flexedge.site.baseline import model
from flexedge.timeline.stamps import utc
from support.brokers import any_broker, free_port, retained, wait_for
from support.gateway import METER, NOON, SERIES, flagged, newest, send_load
from support.sites import DAY, HOUR, flexedge, office


def topics(*kinds):
    return {f"flexedge/v1/b/{kind}" for kind in kinds}


@pytest.mark.parametrize("kind", ["usual", "only MQTT 3.1.1"])
def test_it_retains_every_topic_and_leaves_a_will(kind, gateway, serve, watch, tmp_path):
    broker = serve(any_broker(tmp_path) if kind == "usual" else EmbeddedBroker(free_port()))
    watcher = watch(broker)
    gateway.configure(broker.url, site={"country": "US"}).seed().start_online(watcher)
    wait_for(lambda: newest(watcher, "capacity"))
    assert set(retained(broker.port)) == topics(*SERIES, "status")
    gateway.kill()
    wait_for(lambda: newest(watcher, "status")["online"] is False)
    assert json.loads(retained(broker.port)["flexedge/v1/b/status"].payload)["online"] is False


def test_readings_become_a_step_and_bad_ones_stop_nothing(gateway, broker, watcher):
    gateway.configure(broker.url).start_online(watcher)
    gateway.set_clock(NOON + HOUR - 60)
    for payload in (b"\xff\xfe", "{", '{"kw": NaN}'):
        watcher.publish("meter", payload)
    watcher.publish("flexedge/v1/b/event", "not an event")
    count = send_load(watcher, NOON, NOON + HOUR - 60, 42)
    wait_for(lambda: gateway.logged("event"))
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(gateway.stored)
    gateway.stop()
    assert gateway.stored() == {NOON: pytest.approx(42)}
    status = wait_for(lambda: not (last := newest(watcher, "status"))["online"] and last)
    assert (status["readings"], sum(status["skipped"].values())) == (count, 3)
    assert len(gateway.log) < 12


def test_with_one_broker_for_both_there_is_one_connection(gateway, broker, watcher):
    inputs = [METER, METER | {"signal": "total_kw", "topic": "+"}]
    gateway.configure(broker.url, uplink={"url": broker.url + "/"}, input=inputs)
    gateway.seed().start_online(watcher)
    sockets = psutil.Process(gateway.process.pid).net_connections("inet")
    assert [tuple(one.raddr) for one in sockets] == [("127.0.0.1", broker.port)]


def test_an_import_reaches_the_running_daemon(gateway, broker, watcher, tmp_path):
    gateway.configure(broker.url).start_online(watcher)
    past = [step for step in office(9) if step.start < NOON]
    rows = (f"{utc(step.start).isoformat()},{step.values['hvac_kw']}" for step in past)
    (tmp_path / "past.csv").write_text("\n".join(["time,hvac_kw", *rows]))
    assert not newest(watcher, "capacity")
    assert flexedge("import", tmp_path / "past.csv", "--config", gateway.settings).exit_code == 0
    wait_for(lambda: gateway.logged("took in the imported steps"))
    gateway.set_clock(NOON + HOUR)
    assert max(wait_for(lambda: newest(watcher, "baseline"))["median_kw"]) > 20


def test_sighup_reloads_good_settings_and_keeps_the_old_for_bad(gateway, broker, watcher, tmp_path):
    gateway.configure(broker.url).seed().start_online(watcher)

    gateway.settings.write_text("[site\n")
    gateway.reload()
    wait_for(lambda: flagged(watcher, "settings_refused"))
    assert "site.toml: not valid TOML" in wait_for(lambda: gateway.logged("keeping the old"))[0]

    gateway.configure(broker.url, offer={"step_c": [1.5]}).reload()
    wait_for(lambda: {o["step_c"] for o in newest(watcher, "capacity")["offers"]} == {1.5})
    wait_for(lambda: not flagged(watcher, "settings_refused"))

    # This fault shows only once the old daemon has let go.
    (tmp_path / "a-file").touch()
    gateway.configure(broker.url, site={"state_dir": "a-file"}).reload()
    wait_for(lambda: flagged(watcher, "settings_refused"))
    assert {offer["step_c"] for offer in newest(watcher, "capacity")["offers"]} == {1.5}
    assert all(status["online"] for status in watcher.payloads("/status"))
    gateway.stop()


def test_a_new_model_file_is_taken_up_and_a_bad_one_refused(gateway, broker, watcher, tmp_path):
    starter = Path(model.__file__).with_name("starter.onnx")
    path = shutil.copy(starter, tmp_path / "model.onnx")
    gateway.configure(broker.url, forecast={"model": "model.onnx"}).seed().start_online(watcher)

    path.write_bytes(path.read_bytes()[:1000])
    wait_for(lambda: flagged(watcher, "model_refused"))
    gateway.set_clock(NOON + HOUR)
    wait_for(lambda: len(watcher.payloads("/capacity")) == 2)

    shutil.copy(starter, path)
    wait_for(lambda: not flagged(watcher, "model_refused"))
    wait_for(lambda: gateway.logged("now forecasting with the new"))
    assert len(gateway.logged("keeping the old model")) == 1


def test_a_hung_core_starves_the_watchdog(gateway, broker, watcher):
    name = f"flexedge-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(60)
        environment = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
        gateway.configure(broker.url).start_online(watcher, environment=environment)
        heard = []
        while heard.count(b"WATCHDOG=1") < 3:
            heard.append(manager.recv(1000))
        assert heard[0] == b"READY=1"

        (gateway.folder / "hung-core").touch()
        manager.settimeout(2)
        with pytest.raises(TimeoutError):
            for _ in range(20):
                manager.recv(1000)
    assert gateway.process.poll() is None


def test_a_fault_in_the_core_is_flagged_and_loses_no_reading(gateway, broker, watcher):
    gateway.set_clock(NOON + HOUR - 60)
    gateway.configure(broker.url).seed().start_online(watcher)
    (gateway.folder / "faulty-core").touch()
    wait_for(lambda: flagged(watcher, "internal_error"))
    send_load(watcher, NOON, NOON + HOUR - 60, 42)
    gateway.stop()
    assert len(gateway.logged("ZeroDivisionError")) == 2  # The line that raises, and the error.

    (gateway.folder / "faulty-core").unlink()
    gateway.set_clock(NOON + HOUR + 1)
    gateway.start_online(watcher)
    assert wait_for(lambda: gateway.stored().get(NOON)) == pytest.approx(42)


def test_a_backup_made_while_it_runs_can_take_the_database_s_place(gateway, broker, watcher):
    gateway.configure(broker.url).seed().start_online(watcher)
    offer, steps = wait_for(lambda: newest(watcher, "capacity")), gateway.stored()
    copy = gateway.folder / "copy.db"
    assert flexedge("backup", "--config", gateway.settings, "--out", copy).exit_code == 0
    gateway.kill()
    wait_for(lambda: newest(watcher, "status")["online"] is False)

    shutil.rmtree(gateway.state)
    gateway.state.mkdir()
    shutil.copy(copy, gateway.state / "flexedge.db")
    gateway.start_online(watcher)
    wait_for(lambda: len(watcher.payloads("/capacity")) == 2)
    assert newest(watcher, "capacity")["offers"] == offer["offers"]
    assert gateway.stored() == steps
    assert len(steps) == (8 * DAY + 12 * HOUR) // HOUR


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"input": []}, "site.toml: no meter"),
        ({"forecast": {"model": "absent.onnx"}}, "absent.onnx"),
        ({"forecast": {"model": "site.toml"}}, "site.toml"),
        ({"site": {"state_dir": "site.toml/state"}}, "site.toml/state"),
    ],
)
def test_bad_input_at_the_start_gets_one_message(tables, words, gateway):
    gateway.configure(f"mqtt://127.0.0.1:{free_port()}", **tables).start()
    assert gateway.wait() == 2
    assert gateway.log == gateway.logged(words)
    assert len(gateway.log) == 1
    assert not gateway.state.exists()
