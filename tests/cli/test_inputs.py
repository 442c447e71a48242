"""`readings`, `check`, the settings of an input, and the examples."""

import json
import time

import pytest

from flexedge.files.settings import load_site
from flexedge.runtime.storage.store import Store
from flexedge.signals import LOAD_SIGNALS, Step
from support import ROOT
from support.brokers import Mosquitto
from support.devices import METER, STAMPED, write_capture
from support.sites import DAY, MONDAY, flexedge, settings, write_toml

EXAMPLES = sorted((ROOT / "deploy" / "examples").glob("*.toml"))


def site(folder, *inputs, **tables):
    tables = settings(site={"state_dir": "state"}, input=list(inputs), **tables)
    return write_toml(folder / "site.toml", tables)


def lines_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_readings_shows_each_message_of_a_capture(tmp_path):
    messages = [(MONDAY, "m", "2500"), (MONDAY, "m", "\x1b[2J"), (MONDAY, "other", "1")]
    config = site(tmp_path, METER | {"unit": "Wh"}, METER | {"topic": "quiet"})
    result = flexedge("readings", write_capture(tmp_path / "capture", messages), "--config", config)
    taken, bad, foreign = lines_of(result)
    assert taken == {
        "signal": "hvac_kw",
        "time": "2026-06-01T00:00:00Z",
        "value": 2.5,
        "topic": "m",
    }
    assert (bad["skipped"], foreign["skipped"]) == ("not_a_number", "no_input")
    assert "\x1b" not in result.output
    assert "input 2, hvac_kw on quiet: nothing came" in result.stderr


def test_readings_listens_to_a_broker(tmp_path, broker, watcher):
    watcher.publish("m", {"t": time.time(), "v": 3}, retain=True)
    config = site(tmp_path, STAMPED, broker={"url": broker.url})
    result = flexedge("readings", "--config", config, "--seconds", 2)
    assert [line["value"] for line in lines_of(result)] == [3]


def verdicts(result):
    return {line[6:14].strip(): line for line in result.stdout.splitlines()}


def test_check_says_what_is_wrong_with_each_input(tmp_path, broker, watcher):
    for topic, offset_s in (("m", 0), ("ahead", 3600), ("behind", -3600)):
        watcher.publish(topic, {"t": time.time() + offset_s, "v": 3}, retain=True)
    inputs = [STAMPED | {"topic": topic} for topic in ("m", "ahead", "behind", "quiet")]
    config = site(tmp_path, *inputs, broker={"url": broker.url})
    result = flexedge("check", "--config", config, "--seconds", 2)
    found = verdicts(result)
    assert [found[f"input {n}"][:4] for n in (1, 2, 3, 4)] == ["ok  ", "FAIL", "warn", "warn"]
    assert "time zone" in found["input 2"]
    assert result.exit_code == 2
    assert not (tmp_path / "state").exists()


def test_check_reports_every_fault_in_one_run(tmp_path):
    stopped = {"url": Mosquitto(tmp_path).url}
    config = site(tmp_path, broker=stopped, uplink=stopped, forecast={"model": "none.onnx"})
    (tmp_path / "state").write_text("a file")
    result = flexedge("check", "--config", config)
    assert "FAIL: settings, model, state, broker, uplink." in result.stderr


def test_check_finds_a_clock_behind_the_stored_steps_and_a_meter_counted_twice(tmp_path, broker):
    config = site(tmp_path, METER, METER | {"topic": "+"}, broker={"url": broker.url})
    grid = load_site(config).grid
    with Store(tmp_path / "state", grid) as store:
        store.add_steps([Step(grid.floor(time.time() + DAY), {"hvac_kw": 1.0})])
    result = flexedge("check", "--config", config, "--seconds", 0)
    assert verdicts(result)["clock"].startswith("FAIL")
    assert "inputs 1 and 2 seem to read the same device" in result.stdout


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        ({"signal": "hvac"}, "did you mean 'hvac_kw'"),
        ({"topic": "a/#/b"}, "'#' the last"),
        ({"unit": "mW"}, "no known unit"),
        ({"unit": "degC"}, "choose from W, kW"),
        ({"scale": 0}, "must not be 0"),
        ({"field": "params.em:0.power"}, "in quotes"),
        ({"field": "summ(p)"}, "did you mean 'sum'"),
        ({"format": "influx"}, "needs `field`"),
        ({"format": "senml", "field": "p", "time": "t"}, "leave `time` out"),
        ({"signal": "wind_ms", "forecast": True}, "needs `time`"),
        ({"forecast": True, "time": "t"}, "must be of outdoor_temp_c"),
    ],
)
def test_a_wrong_input_is_named_with_its_cure(tmp_path, mistake, hint):
    config = site(tmp_path, METER, METER | mistake)
    result = flexedge("readings", write_capture(tmp_path / "capture", []), "--config", config)
    assert result.exit_code == 2
    assert "input[2]" in result.stderr
    assert hint in result.stderr


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_loads_and_has_a_meter(example):
    assert any(source.signal in LOAD_SIGNALS for source in load_site(example).input)
